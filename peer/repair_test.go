package peer_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
	"github.com/leasecache/leasecache/wire"
)

// missed is a set of keys with one of each kind of write.
type missed struct{ kept, changed, added, deleted, invalidated, flushed []string }

// prepareMissed gives all replicas the old values.
func prepareMissed(t *testing.T, w writer, prefix string) missed {
	t.Helper()
	keys := func(name string) []string { return numbered(prefix+name, 10) }
	m := missed{keys("kept"), keys("changed"), keys("added"), keys("deleted"), keys("invalidated"), keys("flushed")}
	setAll(t, w, slices.Concat(m.kept, m.changed, m.deleted, m.flushed), "old", peer.All)
	setAll(t, w, m.invalidated, "old", peer.All, peer.Tags(m.invalidated[0]))
	return m
}

func (m missed) write(t *testing.T, w writer) {
	t.Helper()
	setAll(t, w, slices.Concat(m.changed, m.added), "new")
	deleteAll(t, w, m.deleted)
	require.NoError(t, w.Invalidate(t.Context(), m.invalidated[0]))
	require.NoError(t, w.Flush(t.Context(), m.flushed[0][:len(m.flushed[0])-1]))
}

// byLabel returns what the keys should read after write.
func (m missed) byLabel() map[string][]string {
	return map[string][]string{
		"old": m.kept, "new": slices.Concat(m.changed, m.added), gone: slices.Concat(m.deleted, m.invalidated, m.flushed),
	}
}

func (m missed) expect(t *testing.T, w writer, opts ...peer.ReadOption) {
	t.Helper()
	for label, keys := range m.byLabel() {
		require.NoError(t, differs(w, keys, label, opts...))
	}
}

func (m missed) awaitCopies(t *testing.T, p *peer.Peer) {
	t.Helper()
	for label, keys := range m.byLabel() {
		awaitCopies(t, p, keys, label)
	}
}

func TestWithoutHintsOrRepairAReadAboveOneMendsTheReplicaThatWasBehind(t *testing.T) {
	t.Parallel()
	c := startLossy(t, peer.Config{})
	behind := c.peers[2]
	miss := func(t *testing.T, prefix string) missed {
		c.lose(2, is[*wire.Summary], hinted)
		m := prepareMissed(t, c.peers[0], prefix)
		c.lose(2, is[*wire.Summary], hinted, is[*wire.Put], is[*wire.PutMark])
		m.write(t, c.peers[0])
		return m
	}
	throughBoth(t, behind, "when it is asked", func(t *testing.T, w writer, prefix string) {
		m := miss(t, prefix)
		m.expect(t, w, peer.Quorum)
		m.expect(t, behind, peer.Peek())
	})
	throughBoth(t, c.peers[1], "when another is asked", func(t *testing.T, w writer, prefix string) {
		m := miss(t, prefix)
		m.expect(t, w, peer.All)
		awaitCopies(t, behind, slices.Concat(m.changed, m.added), "new")
		awaitCopies(t, behind, m.deleted, gone)
	})
}

func TestWithoutRepairHintsBringTheNewestWriteOfEachKey(t *testing.T) {
	t.Parallel()
	c := startLossy(t, peer.Config{})
	keys, writer := numbered("key", 300), c.peers[0]
	setAll(t, writer, keys, "old", peer.All)
	c.stop(2)
	c.lose(2, is[*wire.Summary])
	setAll(t, writer, keys, "newer")
	setAll(t, c.client(), keys[:100], "newest")
	deleteAll(t, writer, keys[200:])
	assert.Equal(t, len(keys), writer.Stats().Hints)

	back := c.start(2)
	eventually(t, "no hint is left", func() bool { return c.total(func(s peer.Stats) uint64 { return uint64(s.Hints) }) == 0 })
	assert.NoError(t, differs(back, keys[:100], "newest", peer.Peek()))
	assert.NoError(t, differs(back, keys[100:200], "newer", peer.Peek()))
	assert.NoError(t, differs(back, keys[200:], gone, peer.Peek()))
	assert.EqualValues(t, len(keys), writer.Stats().HintsReplayed)
	assert.Zero(t, back.Stats().RepairPasses)
}

func TestAPeerWhoseHintsWereLostCatchesUpAndRefillsNobody(t *testing.T) {
	heavy(t)
	t.Parallel()
	c := startCluster(t, 3, peer.Config{})
	keys, deleted := numbered("set", 10_000), numbered("deleted", 1000)
	m := prepareMissed(t, c.peers[0], "few ")
	setAll(t, c.peers[0], deleted, "old", peer.All)
	expiring := numbered("expiring", 1)
	c.stop(2)
	setAll(t, c.peers[0], keys, "new")
	setAll(t, c.peers[0], expiring, "new", peer.TTL(time.Minute))
	deleteAll(t, c.client(), deleted)
	m.write(t, c.peers[1])
	c.restart(0, 1)

	back := c.start(2)
	m.expect(t, back, peer.Quorum)
	awaitCopies(t, back, deleted, gone)
	awaitCopies(t, back, keys, "new")
	awaitCopies(t, back, expiring, "new")
	assert.Equal(t, get(t, c.peers[0], expiring[0]).is("expiring0 new"), get(t, back, expiring[0]).is("expiring0 new"),
		"a repaired copy has the original's term and expiry")
	assert.Zero(t, c.total(func(s peer.Stats) uint64 { return s.HintsReplayed }))

	// Passes that began while the peers differed may still be listing keys.
	c.awaitPasses(3)
	sent := func() uint64 { return c.total(func(s peer.Stats) uint64 { return s.RepairKeysSent }) }
	before := sent()
	c.awaitPasses(3)
	assert.Equal(t, before, sent(), "keys sent between peers that are in step")
	for _, p := range c.peers {
		assert.NoError(t, differs(p, deleted, gone, peer.Peek()))
		m.expect(t, p, peer.Peek())
	}
}

func TestAPeerWithAnEmptiedDirectoryIsNotReadyUntilItIsRefilled(t *testing.T) {
	t.Parallel()
	c := startLossy(t, peer.Config{})
	m := prepareMissed(t, c.peers[0], "")
	m.write(t, c.peers[0])
	m.awaitCopies(t, c.peers[1])
	c.stop(2)
	require.NoError(t, os.RemoveAll(c.configs[2].DataDir))
	c.lose(2, is[*wire.Pulled])
	emptied := c.start(2)

	// A peer that starts waits one lease in any case.
	require.Never(t, func() bool { return emptied.Ready() == nil }, peer.DefaultLease*5/4, 10*time.Millisecond)
	require.ErrorContains(t, emptied.Ready(), "empty data directory")
	late := numbered("late", 10)
	for _, w := range writersAt(t, emptied) {
		m.expect(t, w)
		m.expect(t, w, peer.Quorum)
		setAll(t, w, late, "new")
	}

	c.lose(2)
	c.awaitReady()
	m.expect(t, emptied, peer.Peek())
	awaitCopies(t, emptied, late, "new")
	c.stop(0)
	set(t, emptied, "k", "it counts in a majority")
}

func TestStubsAndMarksAreCollectedAndAPeerAbsentPastTheGraceBringsNothingBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, peer.Config{TombstoneGrace: time.Second})
	m := prepareMissed(t, c.peers[0], "")
	c.stop(2)
	m.write(t, c.client())
	for _, p := range c.running() {
		eventually(t, "the stubs and both marks are collected", func() bool {
			stats := p.Stats()
			return stats.Marks == 0 && stats.Collected >= uint64(len(m.deleted)+2)
		})
	}
	c.restart(0, 1)

	back := c.start(2)
	// The others are left to repair.
	for _, keys := range [][]string{m.deleted, m.invalidated, m.flushed} {
		assert.NoError(t, differs(back, keys[:1], gone, peer.Quorum))
		assert.NoError(t, differs(c.peers[0], keys[1:2], gone, peer.All))
	}
	m.awaitCopies(t, back)
	c.awaitPasses(3)
	for _, p := range c.peers {
		m.expect(t, p, peer.Peek())
	}
}

func TestALonePeerSweepsWhatIsPastMaxStaleAndNothingElse(t *testing.T) {
	t.Parallel()
	var count counter
	router, err := source.NewRouter(
		source.Route{Prefix: "brief", Source: count.echo(), MaxStale: 10 * time.Millisecond},
		source.Route{Prefix: "lasting", Source: count.echo(), MaxStale: time.Hour},
	)
	require.NoError(t, err)
	p := startAlone(t, peer.Config{Source: router, DataDir: t.TempDir(), TombstoneGrace: time.Second})
	stale, past, fresh := numbered("lasting", 10), numbered("brief", 600), numbered("brief but fresh", 10)
	setAll(t, p, fresh, "v")
	setAll(t, p, slices.Concat(stale, past), "v", peer.TTL(time.Millisecond))

	eventually(t, "they are swept", func() bool { return p.Stats().Swept >= uint64(len(past)) })
	assert.NoError(t, differs(p, past, gone, peer.Peek()))
	assert.NoError(t, differs(p, slices.Concat(stale, fresh), "v", peer.Peek()))
	assert.EqualValues(t, len(past), p.Stats().Swept)
}
