package panics_test

import (
	"bytes"
	"context"
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
)

func TestThePanicsValueGoesOnlyToTheLog(t *testing.T) {
	var log bytes.Buffer
	logger := slog.New(slog.NewTextHandler(&log, nil))
	if err := panics.Catch(logger, "resting", func() {}); err != nil || log.Len() > 0 {
		t.Errorf("without a panic: got %v, and logged %s", err, &log)
	}
	err := panics.Catch(logger, "working", func() { panic("secret") })
	if !errors.Is(err, panics.ErrPanic) || !strings.HasPrefix(err.Error(), "working: ") || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
	if text := log.String(); !strings.Contains(text, "panic=secret") || !strings.Contains(text, "panics_test.go") {
		t.Errorf("logged %s", text)
	}
}

func TestEachReturnsEveryErrorAndPanic(t *testing.T) {
	err := panics.Each(slog.New(slog.DiscardHandler), "working", []int{0, 1, 2}, func(i int) error { return []error{nil, fs.ErrExist}[i] })
	if !errors.Is(err, fs.ErrExist) || !errors.Is(err, panics.ErrPanic) {
		t.Errorf("got %v", err)
	}
}

func TestRestartPausesAndStopsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		runs, repairs := 0, 0
		panics.Restart(ctx, slog.New(slog.DiscardHandler), "working", func() {
			runs++
			panic("always")
		}, func(error) { repairs++ })
		if runs != 3 || repairs != 3 {
			t.Errorf("%d runs and %d repairs", runs, repairs)
		}
	})
}

// starters are the functions and methods that run their argument in a new goroutine.
var starters = []string{"Go", "TryGo", "AfterFunc", "AddCleanup", "SetFinalizer", "DoChan"}

func TestEveryGoroutineCatchesItsPanics(t *testing.T) {
	files, started := token.NewFileSet(), 0
	err := filepath.WalkDir(filepath.Join("..", "..", ".."), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() != ".." && strings.HasPrefix(entry.Name(), "."):
			return filepath.SkipDir
		case entry.IsDir() && entry.Name() == "panics":
			return filepath.SkipDir // The tests above cover it.
		case entry.IsDir() && entry.Name() == "rig":
			return filepath.SkipDir // It serves only tests, which a panic should end.
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, 0)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if _, isGo := node.(*ast.GoStmt); !isGo && !calls(node, starters...) {
				continue
			}
			started++
			if !slices.ContainsFunc(slices.Collect(ast.Preorder(node)), func(n ast.Node) bool { return calls(n, "Catch", "Try", "Restart") }) {
				t.Errorf("%s: this goroutine does not call panics.Catch", files.Position(node.Pos()))
			}
		}
		return nil
	})
	if err != nil || started == 0 {
		t.Fatalf("found %d goroutines: %v", started, err)
	}
}

// calls reports whether node is a call of x.name, for one of the names.
func calls(node ast.Node, names ...string) bool {
	call, isCall := node.(*ast.CallExpr)
	if !isCall {
		return false
	}
	selector, isSelector := call.Fun.(*ast.SelectorExpr)
	return isSelector && slices.Contains(names, selector.Sel.Name)
}
