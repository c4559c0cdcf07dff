package storage

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// The workload is a sequence of steps. Step n raises the ceiling to n, changes key
// and mark n modulo crashKeys, and sets the ledger to n. So the ledger says what a
// store must hold, apart from the one step that may have been under way.
const crashKeys = 16

func crashKey(step wire.Term) string { return fmt.Sprint(step % crashKeys) }

// crashMark has no term if the step deletes it.
func crashMark(step wire.Term) wire.Mark {
	return mark(wire.ScopeTag, crashKey(step), step*min(step%5, 1))
}

func takeStep(s *Store, step wire.Term) {
	s.SetCeiling(step)
	if r := crashRecord(step); r != nil {
		s.Put(crashKey(step), r)
	} else {
		s.Delete(crashKey(step))
	}
	if m := crashMark(step); m.Term != 0 {
		s.PutMark(m)
	} else {
		s.DeleteMark(m.Target)
	}
	s.SetLedger(encodeTerm(step))
}

func lastWholeStep(s *Store) wire.Term {
	step, _ := decodeTerm(s.Ledger())
	return step
}

// crashRecord is mostly small, sometimes bound for a blob file, and now and then
// too large for a memtable. It is nil if the step deletes.
func crashRecord(step wire.Term) *wire.Record {
	switch {
	case step%101 == 0:
		return record(step, minWriteBuffer)
	case step%7 == 0:
		return nil
	case step%11 == 0:
		return stub(step)
	case step%3 == 0:
		return record(step, 9000)
	default:
		return record(step, int(step%200)+1)
	}
}

// crash is what a power cut left, and the last step that had been confirmed.
type crash struct {
	fs        *vfs.MemFS
	confirmed wire.Term
	when      string
}

// crasher takes copies of a file system as a power cut would leave it.
type crasher struct {
	mu        sync.Mutex
	fs        *vfs.MemFS
	rng       *rand.Rand
	oneIn     int // the odds of a crash before an operation
	confirmed wire.Term
	crashes   []crash
}

func (c *crasher) maybeCrash(when string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rng.IntN(c.oneIn) == 0 {
		kept := []int{0, 10, 50, 90, 100}[c.rng.IntN(5)]
		clone := c.fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: c.rng})
		c.crashes = append(c.crashes, crash{clone, c.confirmed, fmt.Sprintf("%s, keeping %d%%", when, kept)})
	}
}

func (c *crasher) confirm(step wire.Term) {
	c.mu.Lock()
	c.confirmed = step
	c.mu.Unlock()
	c.maybeCrash("after a Sync")
}

// runWorkload opens what start left, runs more steps and closes the store. It
// returns the crashes that might have happened meanwhile.
func runWorkload(t *testing.T, rng *rand.Rand, start crash, steps wire.Term, oneIn int) []crash {
	c := &crasher{fs: start.fs, rng: rand.New(rand.NewPCG(rng.Uint64(), 0)), oneIn: oneIn, confirmed: start.confirmed}
	s := open(t, tierless(intercept(start.fs, func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			c.maybeCrash(fmt.Sprintf("before operation %d on %s", op.Kind, op.Path))
		}
		return nil
	})))
	// A life is too short to reach a checkpoint unless it starts near one.
	s.disk.journal.bytes = maxJournalBytes - rng.IntN(2000)
	first := lastWholeStep(s) + 1
	for step := first; step < first+steps; step++ {
		require.NoError(t, s.WaitRoom(t.Context()))
		takeStep(s, step)
		if rng.IntN(3) == 0 {
			s.Sync(func(err error) {
				assert.NoError(t, err)
				c.confirm(step)
			})
		}
		if rng.IntN(8) == 0 {
			mustSync(t, s)
		}
	}
	require.NoError(t, s.Close())
	return c.crashes
}

func (c crash) check(t *testing.T) {
	s, err := Open(tierless(c.fs.CrashClone(vfs.CrashCloneCfg{})))
	require.NoError(t, err, c.when)
	defer func() { require.NoError(t, s.Close()) }()

	whole, ceiling := lastWholeStep(s), s.Ceiling()
	require.GreaterOrEqual(t, whole, c.confirmed, c.when)
	require.Contains(t, []wire.Term{whole, whole + 1}, ceiling, c.when)
	marks := map[string]wire.Term{}
	for _, m := range s.Marks() {
		marks[m.Name] = m.Term
	}
	for step := whole; step > 0 && whole-step < crashKeys; step-- {
		key := crashKey(step)
		records, terms := []*wire.Record{crashRecord(step)}, []wire.Term{crashMark(step).Term}
		if key == crashKey(ceiling) {
			records, terms = append(records, crashRecord(ceiling)), append(terms, crashMark(ceiling).Term)
		}
		require.Contains(t, records, s.Get(key), c.when)
		require.Contains(t, terms, marks[key], c.when)
	}
	requireTalliesRight(t, s, c.when)
}

func newRand(t *testing.T) *rand.Rand {
	seed := rand.Uint64()
	t.Log("seed", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

func TestACrashLosesNothingConfirmedAndTearsNothing(t *testing.T) {
	rng := newRand(t)
	// Each life starts from a crash of the one before, so recovery is cut short too.
	start, checked := crash{fs: vfs.NewCrashableMem()}, 0
	for checked < 150 && (checked == 0 || !raceDetector) {
		crashes := runWorkload(t, rng, start, 250, 10)
		for _, c := range crashes {
			c.check(t)
		}
		if len(crashes) > 0 {
			start = crashes[rng.IntN(len(crashes))]
		}
		checked += len(crashes)
	}
}

func TestACrashAtAnyPointOfTheFirstOpenLeavesAUsableDirectory(t *testing.T) {
	crashes := runWorkload(t, newRand(t), crash{fs: vfs.NewCrashableMem()}, 2, 1)
	require.NotEmpty(t, crashes)
	for _, c := range crashes {
		c.check(t)
	}
}

func TestAManifestIsDurableBeforeItIsNamedAsCurrent(t *testing.T) {
	mem, named := vfs.NewCrashableMem(), 0
	s := open(t, on(intercept(mem, func(op errorfs.Op) error {
		if _, number, ok := strings.Cut(op.Path, ".MANIFEST-"); ok && op.Kind == errorfs.OpCreate {
			named++
			_, err := mem.CrashClone(vfs.CrashCloneCfg{}).Stat(mem.PathJoin(mem.PathDir(op.Path), "MANIFEST-"+number))
			assert.NoError(t, err)
		}
		return nil
	})))
	require.NoError(t, s.Close())
	require.Positive(t, named)
}
