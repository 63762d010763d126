package expr

import (
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// findReads follows each use of a variable up through constant selections.
func findReads(tree *ast.AST, variables []string) [][]string {
	var reads [][]string
	for _, e := range ast.MatchDescendants(ast.NavigateAST(tree), ast.KindMatcher(ast.IdentKind)) {
		if !slices.Contains(variables, e.AsIdent()) {
			continue
		}
		path := []string{e.AsIdent()}
		for parent, ok := e.Parent(); ok; parent, ok = e.Parent() {
			name, selected := selection(parent, e)
			if !selected {
				break
			}
			path, e = append(path, name), parent
		}
		reads = append(reads, path)
	}
	return reads
}

// selection returns the constant name that parent selects from child.
func selection(parent, child ast.Expr) (string, bool) {
	if parent.Kind() == ast.SelectKind {
		return parent.AsSelect().FieldName(), true
	}
	if parent.Kind() != ast.CallKind {
		return "", false
	}
	call := parent.AsCall()
	switch call.FunctionName() {
	case operators.Index, operators.OptIndex, operators.OptSelect:
		name, constant := call.Args()[1].AsLiteral().(types.String)
		return string(name), constant && call.Args()[0].ID() == child.ID()
	}
	return "", false
}
