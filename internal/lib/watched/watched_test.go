package watched_test

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

func TestTextFollowsItsFileAndKeepsTheLastGoodVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "secret")
		write := func(text string) {
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := watched.Text(nil, path); err == nil {
			t.Fatal("a missing file gives no error")
		}
		write("\uFEFFone\r\n")
		secret, err := watched.Text(nil, path)
		if err != nil {
			t.Fatal(err)
		}
		for _, step := range []struct{ text, want string }{{"\uFEFFone\r\n", "one"}, {"two", "two"}, {"", "two"}, {"six", "six"}} {
			write(step.text)
			time.Sleep(time.Second)
			if got := secret.Get(); got != step.want {
				t.Errorf("after writing %q the value is %q; want %q", step.text, got, step.want)
			}
		}
	})
}
