package storage

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// evictor does what a peer does: it replaces victims with stubs. Writers take its lock.
type evictor struct{ sync.Mutex }

func startEvictor(t *testing.T, s *Store) *evictor {
	e := &evictor{}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		for {
			victims, err := s.WaitVictims(t.Context())
			if err != nil {
				assert.ErrorIs(t, err, context.Canceled)
				return
			}
			e.Lock()
			for _, v := range victims {
				if s.Head(v.Key).Version == v.Version {
					s.Put(v.Key, stub(v.Version))
				}
			}
			e.Unlock()
		}
	})
	return e
}

func directorySize(t *testing.T, dir string) (size int64) {
	files, err := os.ReadDir(dir)
	assert.NoError(t, err)
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}

// requireSettles waits until the store has nothing left to do about its size, and
// returns that of the directory.
func requireSettles(t *testing.T, s *Store, opts Options) (size int64) {
	mustSync(t, s)
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		assert.LessOrEqual(c, s.space.excess(), int64(0))
		assert.LessOrEqual(c, s.Usage().DiskBytes, s.space.share(recordShare+maxGarbage))
		size = directorySize(t, opts.Dir)
		assert.Less(c, size, opts.MaxDisk*13/10)
		assert.Zero(c, s.disk.db.Metrics().Compact.NumInProgress)
	}, 3*patience, 20*time.Millisecond)
	return size
}

func TestWritingThreeTimesTheLimitLeavesTheDirectoryNearIt(t *testing.T) {
	const limit = 32 << 20
	for _, w := range []struct {
		name       string
		size, keys int
		leastLive  float64
	}{
		{"small values", 300, 1 << 30, 0.35}, // The rest of their share goes to stubs.
		{"large values", 64 << 10, 1 << 30, 0.7},
		{"overwrites", 64 << 10, 350, 0.6},
		{"values larger than a memtable", 6 << 20, 1 << 30, 0.5},
	} {
		t.Run(w.name, func(t *testing.T) {
			if (raceDetector || testing.Short()) && w.name != "large values" {
				t.Skip("the workloads are slow, and one of them runs all that is concurrent")
			}
			opts := Options{Dir: t.TempDir(), MaxDisk: limit, MaxMemory: 64 << 20}
			s := open(t, opts)
			e := startEvictor(t, s)
			key := func(i int64) string { return fmt.Sprint("key:", i%int64(w.keys)) }

			var written, peak atomic.Int64
			ctx, stop := context.WithCancel(t.Context())
			var reader sync.WaitGroup
			defer reader.Wait()
			defer stop()
			reader.Go(func() {
				for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
					peak.Store(max(peak.Load(), directorySize(t, opts.Dir)))
					if n := written.Load(); n > 0 {
						r := s.Get(key(rand.Int64N(n)))
						if assert.NotNil(t, r) && r.Kind != wire.KindStub {
							assert.Equal(t, record(r.Version, w.size), r)
						}
					}
				}
			})

			start := time.Now()
			for i := range int64(3 * limit / w.size) {
				require.NoError(t, s.WaitRoom(t.Context()))
				r := record(wire.Term(i+1), w.size)
				e.Lock()
				s.Put(key(i), r)
				e.Unlock()
				written.Add(1)
			}
			ended := time.Now()
			size := requireSettles(t, s, opts)

			u := s.Usage()
			live := float64((u.Records-u.Stubs)*int64(w.size)) / limit
			t.Logf("wrote for %v, settled in %v; of the limit: peak %.2f, directory %.2f, DiskBytes %.2f, live values %.2f",
				ended.Sub(start), time.Since(ended), float64(peak.Load())/limit, float64(size)/limit, float64(u.DiskBytes)/limit, live)
			require.Greater(t, live, w.leastLive)
		})
	}
}

func TestALowerLimitAtARestartShrinksTheDirectory(t *testing.T) {
	opts := Options{Dir: t.TempDir()}
	s := open(t, opts)
	for i := range 3 * MinDisk / (64 << 10) {
		s.Put(fmt.Sprint(i), record(1, 64<<10))
	}
	require.NoError(t, s.Close())

	opts.MaxDisk = MinDisk
	s = open(t, opts)
	startEvictor(t, s)
	requireSettles(t, s, opts)
}
