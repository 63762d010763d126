// Package mediawiki runs the files of docs/recipes/mediawiki with MediaWiki,
// Envoy, Keycloak, Cerbos and Chromium. Its tests need the build tag extended.
package mediawiki
