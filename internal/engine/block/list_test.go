package block

import (
	"errors"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"
)

func blockOf(app, subject string, lasts time.Duration) Entry {
	entry := Entry{Key: Key{Block, app, subject}, At: time.Now().UnixMilli()}
	if lasts != 0 {
		entry.Until = entry.At + lasts.Milliseconds()
	}
	return entry
}

func logoutOf(kind Kind, scope, name string, at time.Time) Entry {
	return Entry{Key: Key{kind, scope, name}, At: at.UnixMilli(), Until: at.Add(time.Hour).UnixMilli()}
}

func listOf(entries ...Entry) *List {
	list := new(List)
	for _, entry := range entries {
		list.Merge(entry)
	}
	return list
}

func TestBlocked(t *testing.T) {
	lifted := blockOf("", "gus", 0)
	lifted.Lifted = true
	list := listOf(blockOf("", "dave", 0), blockOf("wiki", "erin", time.Hour), blockOf("", "erin", -time.Second), lifted,
		logoutOf(UserLogout, "", "hal", time.Now()))
	for caller, want := range map[string]bool{
		"wiki dave": true, "shop dave": true, "wiki erin": true,
		"shop erin": false, "wiki Dave": false, "wiki dav": false, "wiki gus": false, "wiki hal": false, "wiki ": false,
	} {
		app, subject, _ := strings.Cut(caller, " ")
		if _, got := list.Blocked(app, subject); got != want {
			t.Errorf("%q is blocked: %v", caller, got)
		}
	}
}

func TestLoggedOut(t *testing.T) {
	at := time.Now().Truncate(time.Second)
	list := listOf(logoutOf(UserLogout, "sso", "alice", at), logoutOf(SessionLogout, "sso", "s1", at), logoutOf(SessionlessLogout, "sso", "bob", at),
		logoutOf(UserLogout, "sso", "carol", at.Add(-2*time.Hour)))
	for _, c := range []struct {
		scope, subject, session string
		issued                  time.Time
		want                    bool
	}{
		{"sso", "alice", "any", at.Add(-time.Minute), true},
		{"sso", "alice", "", at, true},
		{"sso", "alice", "", time.Time{}, true},
		{"sso", "alice", "", at.Add(time.Second), false},
		{"other", "alice", "", at, false},
		{"sso", "bob", "s1", at, true},
		{"sso", "bob", "s2", at, false},
		{"sso", "bob", "", at, true},
		{"sso", "s1", "", at, false},
		{"sso", "carol", "", time.Time{}, false},
	} {
		if got := list.LoggedOut(c.scope, c.subject, c.session, c.issued); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestListsAgreeInWhateverOrderTheyMerge(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	content := func(entries []Entry) map[Entry]bool {
		all := map[Entry]bool{}
		for entry := range listOf(entries...).All() {
			all[entry] = true
		}
		return all
	}
	for range 500 {
		entries := make([]Entry, 8)
		for i := range entries {
			entries[i] = Entry{Key: Key{Block, "", strconv.Itoa(random.IntN(2))}, At: 1 + random.Int64N(2), Lifted: random.IntN(3) == 0}
			if !entries[i].Lifted {
				entries[i].Until = random.Int64N(3)
			}
		}
		first := content(entries)
		random.Shuffle(len(entries), func(i, j int) { entries[i], entries[j] = entries[j], entries[i] })
		if second := content(entries); !maps.Equal(first, second) {
			t.Fatalf("%v gives both %v and %v", entries, first, second)
		}
	}
}

func TestANewBlockWinsOverALiftFromAFasterClock(t *testing.T) {
	lift := Entry{Key: Key{Block, "", "dave"}, At: time.Now().Add(time.Hour).UnixMilli(), Lifted: true}
	current, before, err := listOf(lift).Add(blockOf("", "dave", time.Minute))
	if _, blocked := listOf(lift, current).Blocked("wiki", "dave"); !blocked || before != lift || err != nil {
		t.Errorf("got %+v after %+v: %v", current, before, err)
	}
}

func TestAnEndedBlockKeepsOlderVersionsOutUntilItIsPruned(t *testing.T) {
	old := Entry{Key: Key{Block, "", "dave"}, At: 1}
	list := listOf(blockOf("", "dave", -time.Second), logoutOf(UserLogout, "sso", "alice", time.Now()), blockOf("", "erin", 0))
	if left := list.Prune(time.Now().Add(29 * 24 * time.Hour)); left != 2 || list.HasLogouts() || len(list.byIssuer) != 0 {
		t.Errorf("%d are left", left)
	}
	list.Merge(logoutOf(UserLogout, "sso", "bob", time.Now()))
	if left := list.Prune(time.Now().Add(2 * time.Hour)); left != 2 {
		t.Errorf("%d are left after a later logout has ended", left)
	}
	list.Merge(old)
	if _, blocked := list.Blocked("wiki", "dave"); blocked {
		t.Error("the older version came back")
	}
	if left := list.Prune(time.Now().Add(31 * 24 * time.Hour)); left != 1 {
		t.Errorf("%d are left", left)
	}
}

func TestNoIssuerTakesTheRoomOfOthers(t *testing.T) {
	list, now := new(List), time.Now()
	fill := func(scope string) (added int) {
		for ; added <= maxLogouts; added++ {
			if _, _, err := list.Add(logoutOf(SessionLogout, scope, strconv.Itoa(added), now)); errors.Is(err, ErrFull) {
				break
			}
		}
		return added
	}
	if a, b, c := fill("a"), fill("b"), fill("c"); a != maxPerIssuer || b != maxPerIssuer || c != minPerIssuer {
		t.Errorf("the issuers have %d, %d and %d", a, b, c)
	}
	if _, _, err := list.Add(blockOf("", "dave", 0)); err != nil {
		t.Errorf("logouts have taken the room of blocks: %v", err)
	}
	list.logouts.Store(maxLogouts)
	list.blocks.Store(maxBlocks)
	if _, _, err := list.Add(blockOf("", "erin", 0)); !errors.Is(err, ErrFull) || fill("d") != 0 {
		t.Errorf("a full list takes more: %v", err)
	}
	if _, _, err := list.Add(blockOf("", "dave", time.Hour)); err != nil {
		t.Errorf("a known block cannot be changed: %v", err)
	}
}

func TestALookAllocatesNothing(t *testing.T) {
	list := listOf(blockOf("", "dave", 0), logoutOf(UserLogout, "sso", "dave", time.Now()))
	subject := strings.Clone("alice")
	if n := testing.AllocsPerRun(100, func() {
		list.Blocked("wiki", subject)
		list.LoggedOut("sso", subject, "s1", time.Time{})
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkLook(b *testing.B) {
	for _, size := range []int{0, 100_000} {
		list := new(List)
		for i := range size {
			list.Merge(blockOf("", strconv.Itoa(i), 0))
			list.Merge(logoutOf(SessionLogout, "https://sso.example.com", strconv.Itoa(i), time.Now()))
		}
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			for b.Loop() {
				if _, blocked := list.Blocked("wiki", "alice"); blocked || list.HasLogouts() && list.LoggedOut("https://sso.example.com", "alice", "s1", time.Time{}) {
					b.Fatal("alice is refused")
				}
			}
		})
	}
}
