package openapi

import (
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
)

func documentBasePath(document config.Node) string {
	if !document.Get("openapi").Exists() {
		return cleanBasePath(text(document.Get("basePath")))
	}
	return serversBasePath(document.Get("servers"), "")
}

// serversBasePath returns the path of the first server, or else fallback.
func serversBasePath(servers config.Node, fallback string) string {
	if !servers.IsList() {
		return fallback
	}
	list := servers.Items()
	if len(list) == 0 {
		return fallback
	}
	return cleanBasePath(urlPath(expand(text(list[0].Get("url")), list[0].Get("variables"))))
}

// expand gives each {variable} its default. One that has none stays, and in a
// path becomes a parameter.
func expand(url string, variables config.Node) string {
	if !variables.IsMap() {
		return url
	}
	var defaults []string
	for name, variable := range variables.Entries() {
		if variable.IsMap() && variable.Get("default").Exists() {
			defaults = append(defaults, "{"+text(name)+"}", text(variable.Get("default")))
		}
	}
	return strings.NewReplacer(defaults...).Replace(url)
}

// urlPath finds the path of a server's URL. net/url would refuse a variable in
// the host, and take the common mistake "api.example.com/v1" for a path.
func urlPath(url string) string {
	if end := strings.IndexAny(url, "?#"); end >= 0 {
		url = url[:end]
	}
	first, rest, _ := strings.Cut(url, "/")
	switch {
	case strings.HasPrefix(rest, "/") && (first == "" || strings.HasSuffix(first, ":")):
		_, path, _ := strings.Cut(rest[1:], "/")
		return path
	case first == "localhost" || strings.ContainsAny(first, ".:{"):
		return rest
	}
	return url
}

func cleanBasePath(path string) string {
	path = strings.Trim(path, "/")
	if path == "" {
		return ""
	}
	return "/" + path
}
