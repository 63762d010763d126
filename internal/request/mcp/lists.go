package mcp

// List describes one of the lists that a server gives.
type List struct {
	// Member is the member of the result that holds the items.
	Member string
	// UsedBy is the method by which a caller uses an item, and Key the member that names it there and in the list.
	UsedBy, Key string
}

// Lists holds the lists by the method that asks for each, which is its Member and "/list". It must not be changed.
var Lists = map[string]List{
	"tools/list":     {"tools", "tools/call", "name"},
	"prompts/list":   {"prompts", "prompts/get", "name"},
	"resources/list": {"resources", "resources/read", "uri"},
}
