package server

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// watch runs a watcher, and returns a function that waits until a reload finds the text in file.
func watch(t *testing.T, w *watcher, file string) (await func(text string)) {
	seen := make(chan string)
	w.Logger = slog.Default()
	w.Reload = func(bool) {
		data, _ := os.ReadFile(file)
		select {
		case seen <- string(data):
		case <-t.Context().Done():
		}
	}
	var running sync.WaitGroup
	running.Go(func() { w.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return func(text string) {
		t.Helper()
		for timeout := time.After(time.Minute); ; {
			select {
			case got := <-seen:
				if got == text {
					return
				}
			case <-timeout:
				t.Fatalf("no reload found %q", text)
			}
		}
	}
}

func save(t *testing.T, file, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestEventsAloneCauseReloads(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "rules")
	await := watch(t, &watcher{Folders: func() []string { return []string{dir} }, Poll: time.Hour}, file)
	await("")
	save(t, file, "written")
	await("written")
	save(t, file+".new", "renamed")
	if err := os.Rename(file+".new", file); err != nil {
		t.Fatal(err)
	}
	await("renamed")
}

func TestPollFindsWhatNoEventTells(t *testing.T) {
	file := filepath.Join(t.TempDir(), "later", "rules")
	await := watch(t, &watcher{Folders: func() []string { return []string{"missing"} }, Poll: 2 * quiet}, file)
	await("")
	save(t, file, "polled")
	await("polled")
}

func TestBusyFolderDoesNotPutOffReloads(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "rules")
	var noise sync.WaitGroup
	t.Cleanup(noise.Wait)
	noise.Go(func() {
		for t.Context().Err() == nil {
			_ = os.WriteFile(filepath.Join(dir, "noise"), []byte("x"), 0o600)
			time.Sleep(quiet / 10)
		}
	})
	save(t, file, "changed")
	watch(t, &watcher{Folders: func() []string { return []string{dir} }, Poll: time.Hour}, file)("changed")
}
