package storage

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // A sync.Pool lets go at the second.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestTheHeapStaysNearTheBound(t *testing.T) {
	const bound = 12 << 20
	workloads := []struct {
		name       string
		puts, keys int
		value      func(i int) []byte
	}{
		{"many small values", 50_000, 50_000, func(int) []byte { return make([]byte, 20) }},
		{"large values", 100, 100, func(int) []byte { return make([]byte, 257<<10) }},
		{"overwrites that grow", 8000, 2000, func(i int) []byte { return make([]byte, i) }},
		{"spare capacity", 2000, 2000, func(int) []byte { return make([]byte, 10, 20<<10) }},
	}
	for _, w := range workloads {
		for _, mode := range []string{"in memory", "on disk"} {
			t.Run(w.name+" "+mode, func(t *testing.T) {
				opts := Options{MaxMemory: bound}
				if mode == "on disk" {
					opts.Dir = t.TempDir()
				}
				before := liveHeap()
				s := open(t, opts)
				for i := range w.puts {
					require.NoError(t, s.WaitRoom(t.Context()))
					s.Put(fmt.Sprint("user:", i%w.keys), &wire.Record{Version: wire.Term(i), Value: w.value(i)})
				}
				mustSync(t, s)
				for range min(w.keys, 2000) {
					s.Get(fmt.Sprint("user:", rand.IntN(w.keys)))
				}
				// A compaction that is under way holds buffers for a moment, and goes
				// on allocating while the heap is measured.
				used := liveHeap() - before
				for try := 0; used > bound && try < 50; try++ {
					used = liveHeap() - before
				}
				t.Logf("%.2f of the bound", float64(used)/bound)
				require.Less(t, used, int64(bound*11/10))
				require.Greater(t, used, int64(bound*4/10), "the memory should be put to use")
			})
		}
	}
}

func TestOverwritesDoNotCrowdOutOtherRecords(t *testing.T) {
	s := open(t, Options{MaxMemory: 1 << 20})
	for i := range 100 {
		s.Put(fmt.Sprint(i), record(1, 1000))
	}
	for i := range 1000 {
		s.Put("busy", record(wire.Term(i), 1+i%2*50_000))
	}
	for i := range 100 {
		require.NotNil(t, s.Get(fmt.Sprint(i)))
	}
}
