package storage

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// prefilled returns a file system on which keys "0" to n-1 are in Pebble's last level.
func prefilled(t *testing.T, n, size int) vfs.FS {
	fsys := vfs.NewMem()
	s := open(t, on(fsys))
	for i := range n {
		s.Put(fmt.Sprint(i), record(1, size))
	}
	mustSync(t, s)
	require.NoError(t, s.disk.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	require.NoError(t, s.Close())
	return fsys
}

func isRead(op errorfs.Op, suffix string) bool {
	return op.Kind == errorfs.OpFileReadAt && strings.HasSuffix(op.Path, suffix)
}

func TestARecordReadFromDiskIsThenInMemory(t *testing.T) {
	s := open(t, on(prefilled(t, 1, 10)))
	r := s.Get("0")
	require.Equal(t, record(1, 10), r)
	require.Same(t, r, s.Get("0"))
}

func TestASlowReadNeverPutsAnOldRecordOverANewOne(t *testing.T) {
	var slow atomic.Pointer[gate]
	s := open(t, on(intercept(prefilled(t, 1, 2*separateFrom), func(op errorfs.Op) error {
		if isRead(op, ".blob") {
			slow.Load().pass()
		}
		return nil
	})))
	g := newGate(t)
	slow.Store(g)
	read := make(chan *wire.Record, 1)
	go func() { read <- s.Get("0") }()
	receive(t, g.reached)

	s.Put("0", record(2, 10))
	mustSync(t, s)
	s.tier.Load().cache.Invalidate("0")
	g.open()
	require.EqualValues(t, 1, receive(t, read).Version)
	require.EqualValues(t, 2, s.Get("0").Version)
}

func TestReadersNeverSeeLessThanTheLastPutWhileTheTierChurns(t *testing.T) {
	s := open(t, Options{Dir: "data", FS: vfs.NewMem(), MaxMemory: 4 << 10})
	var put [32]atomic.Uint64
	var finished atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer finished.Store(true)
	for range 2 {
		readers.Go(func() {
			for i := 0; !finished.Load(); i = (i + 1) % len(put) {
				floor := wire.Term(put[i].Load())
				r := s.Get(fmt.Sprint(i))
				if floor > 0 && (!assert.NotNil(t, r) || !assert.GreaterOrEqual(t, r.Version, floor)) {
					return
				}
			}
		})
	}
	for version := range 3000 {
		i := version * 7 % len(put)
		s.Put(fmt.Sprint(i), record(wire.Term(version), 100))
		put[i].Store(uint64(version))
		if version%10 == 0 {
			s.Sync(func(error) {})
		}
	}
}

func TestARecordTooLargeForMemoryStillDisplacesTheOldOne(t *testing.T) {
	for dir, want := range map[string]*wire.Record{"": nil, "data": record(2, 1<<20)} {
		s := open(t, Options{Dir: dir, FS: vfs.NewMem(), MaxMemory: 64 << 10})
		s.Put("k", record(1, 10))
		s.Put("k", record(2, 1<<20))
		require.Equal(t, want, s.Get("k"))
		mustSync(t, s)
		require.Equal(t, want, s.Get("k"))
	}
}

func TestTheCallersKeyIsNotRetained(t *testing.T) {
	s := open(t, on(prefilled(t, 1, 10)))
	buffer := []byte("0k")
	filled := s.Get(unsafe.String(&buffer[0], 1))
	put := record(1, 10)
	s.Put(unsafe.String(&buffer[1], 1), put)
	clear(buffer)
	require.Same(t, filled, s.Get("0"))
	require.Same(t, put, s.Get("k"))
}

func TestOpeningAndColdMissesHardlyReadTheDisk(t *testing.T) {
	var reads atomic.Int64
	s := open(t, tierless(intercept(prefilled(t, 10_000, 500), func(op errorfs.Op) error {
		if isRead(op, ".sst") {
			reads.Add(1)
		}
		return nil
	})))
	for i := range 1000 {
		require.Nil(t, s.Get(fmt.Sprint("absent", i)))
	}
	require.Less(t, reads.Load(), int64(100), "the records fill over a thousand blocks")
}

// logTo has opts log errors to the buffer, which may be read once the store is closed.
func logTo(opts *Options) *bytes.Buffer {
	var log bytes.Buffer
	opts.Log = zerolog.New(zerolog.SyncWriter(&log)).Level(zerolog.InfoLevel)
	return &log
}

func TestACutFlippedOrMisplacedRecordIsALoggedMiss(t *testing.T) {
	opts := on(vfs.NewMem())
	log := logTo(&opts)
	s := open(t, opts)
	diskKey, body := recordKey("k"), encoded(record(1, 20))
	whole := sealed(diskKey, body)
	read := func(stored []byte) *wire.Record {
		require.NoError(t, s.disk.db.Set(diskKey, stored, pebble.NoSync))
		return s.Get("k")
	}
	for i := range whole {
		require.Nil(t, read(whole[:i]), "cut at %d", i)
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		require.Nil(t, read(flipped), "flipped at %d", i)
	}
	require.Nil(t, read(sealed(recordKey("other"), body)))
	require.Equal(t, record(1, 20), read(whole))
	require.NoError(t, s.Close())
	require.Contains(t, log.String(), `{"level":"error","error":"its checksum does not match","key":"k"`)
}

func TestADamagedFileCostsMissesAndNotTheProcess(t *testing.T) {
	for suffix, size := range map[string]int{".sst": 500, ".blob": 2 * separateFrom} {
		fsys := prefilled(t, 200, size)
		opts := on(fsys)
		log := logTo(&opts)
		names, err := fsys.List(opts.Dir)
		require.NoError(t, err)
		for _, name := range names {
			if path := fsys.PathJoin(opts.Dir, name); strings.HasSuffix(name, suffix) {
				data := readFile(t, fsys, path)
				data[len(data)/3] ^= 0xff
				writeFile(t, fsys, path, data)
			}
		}

		s := open(t, opts)
		misses := 0
		for i := range 200 {
			if r := s.Get(fmt.Sprint(i)); r == nil {
				misses++
			} else {
				require.Equal(t, record(1, size), r)
			}
		}
		require.NoError(t, s.Close())
		require.Positive(t, misses, suffix)
		require.Contains(t, log.String(), "counts as missing")
	}
}

func readFile(t *testing.T, fsys vfs.FS, path string) []byte {
	f, err := fsys.Open(path)
	require.NoError(t, err)
	defer f.Close()
	data, err := io.ReadAll(f)
	require.NoError(t, err)
	return data
}

func writeFile(t *testing.T, fsys vfs.FS, path string, data []byte) {
	f, err := fsys.Create(path, vfs.WriteCategoryUnspecified)
	require.NoError(t, err)
	_, err = f.Write(data)
	require.NoError(t, err)
	require.NoError(t, f.Close())
}

// warm returns a store whose memory tier is full, so that hits pay for otter's
// upkeep, and keys that are in the tier.
func warm(tb testing.TB) (*Store, []string) {
	s := open(tb, Options{MaxMemory: 4 << 20})
	for i := range 12_000 {
		s.Put(fmt.Sprint("user:", i), record(1, 100))
	}
	var keys []string
	for key := range s.tier.Load().cache.Keys() {
		keys = append(keys, key)
	}
	return s, keys
}

func TestAMemoryHitAllocatesNothingAndNeedsNoLock(t *testing.T) {
	s, keys := warm(t)
	s.mu.Lock()
	defer s.mu.Unlock()
	require.Zero(t, testing.AllocsPerRun(20, func() {
		for _, key := range keys[:1000] {
			if s.Get(key) == nil {
				t.Fatal("missed", key)
			}
		}
	}))
}

func BenchmarkMemoryHit(b *testing.B) {
	s, keys := warm(b)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := 0; pb.Next(); i++ {
			s.Get(keys[i%len(keys)])
		}
	})
}

func BenchmarkDiskRead(b *testing.B) {
	const n = 100_000
	s := open(b, Options{Dir: b.TempDir(), MaxMemory: 8 << 20})
	for i := range n {
		require.NoError(b, s.WaitRoom(b.Context()))
		s.Put(fmt.Sprint("present", i), record(1, 200))
	}
	mustSync(b, s)
	for _, prefix := range []string{"present", "absent"} {
		b.Run(prefix, func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				s.Get(fmt.Sprint(prefix, i%n))
			}
		})
	}
}
