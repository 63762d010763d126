package ask

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// WriteResults prints the results that all queries have in common, page by page, as
// {"results": [...]}. After an error the text is left unfinished.
func WriteResults(ctx context.Context, w io.Writer, pdp authzen.Searcher, call authzen.Call, queries []authzen.Query) error {
	var common map[resultKey]bool // found by all queries so far; nil before the first
	list := jsonList{out: bufio.NewWriter(w), name: "results"}
	for i, query := range queries {
		found := map[resultKey]bool{}
		for page, err := range pdp.Search(ctx, call, query) {
			if err != nil && list.items > 0 {
				fmt.Fprintln(list.out)
				return errors.Join(fmt.Errorf("after %d results: %w", list.items, err), list.out.Flush())
			} else if err != nil {
				return err
			}
			for _, result := range page.Results {
				switch {
				case common != nil && !common[keyOf(result)]:
				case i < len(queries)-1:
					found[keyOf(result)] = true
				default:
					list.add(result)
				}
			}
			if err := list.out.Flush(); err != nil {
				return err
			}
		}
		common = found
	}
	list.end()
	return list.out.Flush()
}

type resultKey struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}

func keyOf(result string) (key resultKey) {
	_ = json.Unmarshal([]byte(result), &key) // the client has checked both members
	return key
}
