package request

// AppExtension is the context extension by which the proxy names the app that a request is going to.
const AppExtension = "authzen_app"

// trustedHopsExtension is the context extension by which the proxy states how many
// other proxies stand in front of it.
const trustedHopsExtension = "trusted_hops"

// maxBodyExtension is the context extension by which the proxy states the size of
// the largest body that it passes on whole.
const maxBodyExtension = "max_body"
