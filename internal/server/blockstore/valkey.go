package blockstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/internal/engine/block"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
)

const (
	// setName ends the name of a sorted set. Its members are entries as JSON, scored by
	// [block.Entry.KeptUntil]. To add one never overwrites another, so writers need no lock.
	setName = "blocks:v1"
	// batch is how many members one command carries.
	batch = 500
	// A change waits putTimeout for Valkey and the replicas, and a whole comparison syncTimeout.
	putTimeout, syncTimeout = 4 * time.Second, 30 * time.Second
	// syncInterval is how often the whole set is compared, even if nothing hints at a difference.
	syncInterval = 5 * time.Minute
)

// valkeyCopy is the copy that replicas share. A notice among them holds new
// entries, a line each. An empty one asks for the whole set to be compared.
type valkeyCopy struct {
	link   *purge.Purger
	list   *block.List
	wake   chan struct{}
	due    atomic.Bool // It says that the whole set must be compared.
	agrees atomic.Bool

	// Only check uses these.
	synced     time.Time
	miscounted bool
}

func newValkeyCopy(link *purge.Purger, list *block.List) *valkeyCopy {
	v := &valkeyCopy{link: link, list: list, wake: make(chan struct{}, 1)}
	link.OnNotice(v.receive)
	return v
}

func (v *valkeyCopy) receive(notice string) {
	for line := range strings.SplitSeq(notice, "\n") {
		entry, err := decode(line)
		if err != nil {
			v.syncSoon()
			return
		}
		v.list.Merge(entry)
	}
}

func (v *valkeyCopy) syncSoon() {
	v.due.Store(true)
	select {
	case v.wake <- struct{}{}:
	default:
	}
}

// put stores and announces entries. It returns the number of other replicas that confirm.
func (v *valkeyCopy) put(ctx context.Context, added, replaced []block.Entry) (others int, err error) {
	if len(added) == 0 && v.agrees.Load() {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, putTimeout)
	defer cancel()
	conn, err := v.link.Conn(ctx)
	if err == nil {
		// The others should hear of it even if Valkey has no room to keep it.
		stored := write(ctx, conn, added, encodeAll(replaced))
		others, err = conn.Notify(ctx, strings.Join(encodeAll(added), "\n"))
		err = errors.Join(stored, err)
	}
	if err != nil {
		v.agrees.Store(false)
		v.syncSoon()
		return others, fmt.Errorf("storing in Valkey failed: %w", err)
	}
	return others, nil
}

// check compares the whole set if there is a reason to, and otherwise only its size.
// That shows a set that was flushed, evicted or lost in a failover.
func (v *valkeyCopy) check(ctx context.Context) (err error) {
	defer func() { v.agrees.Store(err == nil) }()
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	now := time.Now()
	size := v.list.Prune(now)
	conn, err := v.link.Conn(ctx)
	if err != nil {
		return err
	}
	if due := v.due.Swap(false); !due && v.agrees.Load() && now.Sub(v.synced) < syncInterval {
		stored, err := conn.Do(ctx, conn.B().Zcount().Key(conn.Key(setName)).Min("("+score(now)).Max("+inf").Build()).AsInt64()
		// One difference may only be a change that is on its way.
		before := v.miscounted
		v.miscounted = stored != int64(size)
		if err != nil || !v.miscounted || !before {
			return err
		}
	}
	v.synced, v.miscounted = now, false
	return v.sync(ctx, conn, now)
}

// sync merges the set into the list, and then makes the set equal to the list.
func (v *valkeyCopy) sync(ctx context.Context, conn purge.Conn, now time.Time) error {
	members, err := read(ctx, conn, now)
	if err != nil {
		return err
	}
	stored := make(map[block.Entry]string, len(members))
	var unreadable error
	for _, member := range members {
		entry, err := decode(member)
		if err != nil {
			unreadable = fmt.Errorf("%s has a member that cannot be read, which ZREM removes: %.200q: %w", conn.Key(setName), member, err)
			continue
		}
		stored[entry] = member
		v.list.Merge(entry)
	}
	var missing []block.Entry
	for entry := range v.list.All() {
		if stored[entry] == "" {
			missing = append(missing, entry)
		}
	}
	var replaced []string
	for entry, member := range stored {
		if current, _ := v.list.Get(entry.Key); current != entry {
			replaced = append(replaced, member)
		}
	}
	if err := write(ctx, conn, missing, replaced); err != nil {
		return err
	}
	if len(missing) > 0 {
		_, err = conn.Notify(ctx, "")
	}
	return errors.Join(unreadable, err)
}

// read returns the members that are to be kept, and removes the others.
func read(ctx context.Context, conn purge.Conn, now time.Time) (members []string, err error) {
	key := conn.Key(setName)
	// A Valkey that takes no writes can still be read.
	_ = conn.Do(ctx, conn.B().Zremrangebyscore().Key(key).Min("-inf").Max(score(now)).Build())
	for cursor := uint64(0); ; {
		page, err := conn.Do(ctx, conn.B().Zscan().Key(key).Cursor(cursor).Count(batch).Build()).AsScanEntry()
		if err != nil {
			return nil, err
		}
		for memberAndScore := range slices.Chunk(page.Elements, 2) {
			members = append(members, memberAndScore[0])
		}
		if cursor = page.Cursor; cursor == 0 {
			return members, nil
		}
	}
}

// write adds before it removes, so that the set is never without a version of an entry.
func write(ctx context.Context, conn purge.Conn, add []block.Entry, remove []string) error {
	for entries := range slices.Chunk(add, batch) {
		command := conn.B().Zadd().Key(conn.Key(setName)).ScoreMember()
		for _, entry := range entries {
			command = command.ScoreMember(float64(entry.KeptUntil()), encode(entry))
		}
		if err := conn.Do(ctx, command.Build()).Error(); err != nil {
			return err
		}
	}
	for members := range slices.Chunk(remove, batch) {
		if err := conn.Do(ctx, conn.B().Zrem().Key(conn.Key(setName)).Member(members...).Build()).Error(); err != nil {
			return err
		}
	}
	return nil
}

func score(at time.Time) string { return strconv.FormatInt(at.UnixMilli(), 10) }

func encode(entry block.Entry) string {
	text, _ := json.Marshal(entry) // Only text that is not UTF-8 could fail, and no list holds any.
	return string(text)
}

func encodeAll(entries []block.Entry) (members []string) {
	for _, entry := range entries {
		members = append(members, encode(entry))
	}
	return members
}

func decode(member string) (entry block.Entry, err error) {
	if err := json.Unmarshal([]byte(member), &entry, json.RejectUnknownMembers(true)); err != nil {
		return entry, err
	}
	return entry, entry.Check()
}
