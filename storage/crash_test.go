package storage

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// The workload is a sequence of steps. Step n raises the ceiling to n, then puts
// version n of key n modulo crashKeys. So one number says what a store must hold.
const crashKeys = 16

func crashKey(step wire.Term) string { return fmt.Sprint(step % crashKeys) }

// crashRecord is mostly small, sometimes bound for a blob file, and now and then
// too large for a memtable.
func crashRecord(step wire.Term) *wire.Record {
	switch {
	case step%101 == 0:
		return record(step, minWriteBuffer)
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
	// The crash may have come between the halves of the ceiling's step.
	first := max(s.Ceiling(), 1)
	for step := first; step < first+steps; step++ {
		require.NoError(t, s.WaitRoom(t.Context()))
		s.SetCeiling(step)
		s.Put(crashKey(step), crashRecord(step))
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

	ceiling := s.Ceiling()
	require.GreaterOrEqual(t, ceiling, c.confirmed, c.when)
	// Commits are atomic, so every step before the ceiling's is there too.
	whole := max(c.confirmed, max(ceiling, 1)-1)
	for step := whole; step > 0 && whole-step < crashKeys; step-- {
		r := s.Get(crashKey(step))
		require.NotNil(t, r, c.when)
		require.GreaterOrEqual(t, r.Version, step, c.when)
		require.LessOrEqual(t, r.Version, ceiling, c.when)
		require.Equal(t, crashRecord(r.Version), r, c.when)
	}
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
	for checked < 150 {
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
