package expr

import (
	"slices"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/authzen-pep/authzen-pep/pep"
)

// To CEL a list is simply unequal to 'drop'. But the caller chooses the shape of
// a body, and an app may well take <op>drop</op><op>drop</op> or ["drop"] for
// "drop". So a part of a body that is compared with a literal must be a single value.

// singleFunction cannot be called by name, since no CEL source can spell it.
const singleFunction = "@single"

var errNotSingle = &pep.Refusal{
	Code:   pep.AmbiguousRequest,
	Detail: "A body field that is read as a single value came as a list or a map, or as an XML element with repeats or attributes.",
}

func singleDeclaration() cel.EnvOption {
	same := cel.TypeParamType("T")
	return cel.Function(singleFunction, cel.Overload("single", []*cel.Type{same}, same, cel.UnaryBinding(func(value ref.Val) ref.Val {
		if value.Type() == types.ListType || value.Type() == types.MapType {
			return types.WrapErr(errNotSingle)
		}
		return value
	})))
}

// guardComparisons wraps in a call of [singleFunction] each part of the request
// that an expression which reads the body compares with a literal.
func guardComparisons(tree *ast.AST, variables []string) {
	if !slices.ContainsFunc(findReads(tree, variables), isOfBody) {
		return
	}
	factory, id := ast.NewExprFactory(), ast.MaxID(tree)
	var operands []ast.Expr
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		if operand := comparedWithLiteral(e); operand != nil && readsOnlyRequest(operand, variables) {
			operands = append(operands, operand)
		}
	}))
	for _, operand := range operands {
		id++
		inner := factory.NewUnspecifiedExpr(id)
		inner.SetKindCase(operand)
		if at, known := tree.SourceInfo().GetOffsetRange(operand.ID()); known {
			tree.SourceInfo().SetOffsetRange(id, at) // for the checker's messages
		}
		operand.SetKindCase(factory.NewCall(operand.ID(), singleFunction, inner))
	}
}

// isOfBody reports whether a read may be of the body; an item is often part of it.
func isOfBody(read []string) bool {
	return read[0] == "item" || read[0] == "request" && len(read) > 1 && (read[1] == "body" || read[1] == "soap")
}

// comparedWithLiteral returns x of x == 'a', 'a' != x or x in ['a', 'b'], or nil.
func comparedWithLiteral(e ast.Expr) ast.Expr {
	if e.Kind() != ast.CallKind {
		return nil
	}
	switch args := e.AsCall().Args(); e.AsCall().FunctionName() {
	case operators.Equals, operators.NotEquals:
		if isScalar(args[1]) {
			return args[0]
		}
		if isScalar(args[0]) {
			return args[1]
		}
	case operators.In:
		if args[1].Kind() == ast.ListKind && slices.ContainsFunc(args[1].AsList().Elements(), isScalar) {
			return args[0]
		}
	}
	return nil
}

func isScalar(e ast.Expr) bool {
	return e.Kind() == ast.LiteralKind && e.AsLiteral() != types.NullValue
}

// readsOnlyRequest reports whether e reads no variable but the request and the item. Claims
// are not guarded, since aud is rightly text in one token and a list in the next.
func readsOnlyRequest(e ast.Expr, variables []string) bool {
	only := true
	ast.PostOrderVisit(e, ast.NewExprVisitor(func(e ast.Expr) {
		if name := e.AsIdent(); name != "request" && name != "item" && slices.Contains(variables, name) {
			only = false
		}
	}))
	return only
}
