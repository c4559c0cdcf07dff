package compress

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newSet(tb testing.TB, write Codec, alsoRead ...Codec) *Set {
	s, err := NewSet(write, alsoRead...)
	require.NoError(tb, err)
	return s
}

func text(size int) (b []byte) {
	for i := 0; len(b) < size; i++ {
		b = fmt.Appendf(b, `{"id":%d,"name":"user %d","active":true},`, i, i*7919)
	}
	return b[:size]
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

// custom is a user's codec: zstd under another ID, with whatever faults it is given.
type custom struct {
	Codec
	id         uint8
	compressed *int
	decompress func() []byte
}

func (c custom) ID() uint8 { return c.id }

func (c custom) Compress(dst, src []byte) []byte {
	if c.compressed != nil {
		*c.compressed += len(src)
	}
	return c.Codec.Compress(dst, src)
}

func (c custom) Decompress(src []byte, limit int) ([]byte, error) {
	if c.decompress != nil {
		return c.decompress(), nil
	}
	return c.Codec.Decompress(src, limit)
}

func TestEveryCodecAppendsAndReversesAtAnySize(t *testing.T) {
	for _, c := range []Codec{None(), Zstd(), Gzip()} {
		for _, size := range []int{0, 1, 255, 256, 1024, 1025, 70_000, zstdWindow + 1} {
			packed, ok := bytes.CutPrefix(c.Compress([]byte("before"), text(size)), []byte("before"))
			require.True(t, ok)
			got, err := c.Decompress(packed, size)
			require.NoError(t, err, "codec %d, size %d", c.ID(), size)
			require.True(t, bytes.Equal(text(size), got))
			_, err = c.Decompress(packed, size-1)
			require.ErrorContains(t, err, "limit")
		}
	}
}

func TestWhatOneSetPacksAnotherUnpacksWithNoRoomToSpare(t *testing.T) {
	mine := custom{Codec: Zstd(), id: 200}
	reader := newSet(t, None(), mine)
	require.Equal(t, []byte{0, 1, 2, 200}, reader.Readable())
	var users sync.WaitGroup
	for want, c := range map[uint8]Codec{0: None(), 1: nil, 2: Gzip(), 200: mine} {
		s := newSet(t, c)
		require.Equal(t, want, s.ID())
		for _, size := range []int{packFrom, 5000, probeFrom, 1 << 20} {
			users.Go(func() {
				id, packed := s.Pack(text(size))
				assert.Equal(t, want, id)
				got, err := reader.Unpack(id, packed, size)
				assert.NoError(t, err)
				assert.True(t, bytes.Equal(text(size), got))
				assert.LessOrEqual(t, cap(got), size+size/4)
			})
		}
	}
	users.Wait()
}

func TestSmallAndIncompressibleValuesAreLeftAsTheyAre(t *testing.T) {
	for _, value := range [][]byte{text(packFrom - 1), noise(5000), noise(1 << 20), append(noise(5000), text(300)...)} {
		id, packed := newSet(t, nil).Pack(value)
		require.Zero(t, id)
		require.Same(t, &value[0], &packed[0])
		require.Len(t, packed, len(value))
	}
}

func TestLittleOfALargeIncompressibleValueIsTried(t *testing.T) {
	var tried int
	newSet(t, custom{Codec: Zstd(), id: 128, compressed: &tried}).Pack(noise(4 << 20))
	require.Equal(t, probePieces*probePiece, tried)
}

func TestReservedAndClashingIDsAreRefused(t *testing.T) {
	for _, id := range []uint8{0, 1, 127} {
		_, err := NewSet(custom{id: id})
		require.ErrorContains(t, err, "reserved")
	}
	_, err := NewSet(custom{id: 130}, custom{id: 130})
	require.ErrorContains(t, err, "both have ID 130")
	_, err = NewSet(nil, nil)
	require.ErrorContains(t, err, "nil")
	_, err = NewSet(Gzip(), Gzip(), Zstd(), None())
	require.NoError(t, err)
}

func TestAnUnknownCodecIsNamed(t *testing.T) {
	_, err := newSet(t, nil).Unpack(200, []byte("x"), 10)
	require.ErrorContains(t, err, "codec 200 is unknown")
}

func TestAValuePastTheLimitIsRefusedBeforeItTakesTheMemory(t *testing.T) {
	const size, limit = 16 << 20, 64 << 10
	zeros := make([]byte, size)
	understated := Gzip().Compress(nil, zeros)
	binary.LittleEndian.PutUint32(understated[len(understated)-4:], limit)
	s := newSet(t, nil)
	for name, bomb := range map[string]struct {
		id     uint8
		packed []byte
	}{
		"zstd":                       {idZstd, Zstd().Compress(nil, zeros)},
		"zstd, in a second frame":    {idZstd, Zstd().Compress(Zstd().Compress(nil, text(2000)), zeros)},
		"zstd, of no stated size":    {idZstd, append([]byte("\x28\xb5\x2f\xfd\x00\x38"), bytes.Repeat([]byte("\x02\x00\x10z"), 128)...)},
		"gzip":                       {idGzip, Gzip().Compress(nil, zeros)},
		"gzip, understated":          {idGzip, understated},
		"gzip, before a second part": {idGzip, Gzip().Compress(Gzip().Compress(nil, zeros), text(10))},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := s.Unpack(bomb.id, bomb.packed, limit)
		runtime.ReadMemStats(&after)
		require.Error(t, err, name)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(size/8), name)
	}
}

func TestACutOrFlippedValueIsAnError(t *testing.T) {
	for _, c := range []Codec{Zstd(), Gzip()} {
		s := newSet(t, c)
		id, packed := s.Pack(text(2000))
		for i := range packed {
			_, err := s.Unpack(id, packed[:i], 1<<20)
			require.Error(t, err, "codec %d, cut at %d", id, i)
		}
		packed[len(packed)/2] ^= 1
		_, err := s.Unpack(id, packed, 1<<20)
		require.Error(t, err)
	}
}

func TestAUsersCodecIsHeldToItsContract(t *testing.T) {
	unpack := func(decompress func() []byte) ([]byte, error) {
		return newSet(t, custom{id: 128, decompress: decompress}).Unpack(128, nil, 100)
	}
	buffer := text(1 << 20)
	_, err := unpack(func() []byte { return buffer[:101] })
	require.ErrorContains(t, err, "limit")
	_, err = unpack(func() []byte { panic("out of range") })
	require.ErrorContains(t, err, "out of range")
	got, err := unpack(func() []byte { return buffer[:100:100] })
	require.NoError(t, err)
	clear(buffer)
	require.Equal(t, text(100), got)
}

func FuzzUnpack(f *testing.F) {
	for _, c := range []Codec{None(), Zstd(), Gzip()} {
		for _, size := range []int{0, 100, 3000} {
			f.Add(c.ID(), c.Compress(nil, text(size)), uint16(3000))
		}
	}
	s := newSet(f, nil)
	f.Fuzz(func(t *testing.T, id uint8, packed []byte, limit uint16) {
		value, err := s.Unpack(id, packed, int(limit))
		if err != nil {
			require.NotContains(t, err.Error(), "panicked")
			return
		}
		require.LessOrEqual(t, len(value), int(limit))
		require.LessOrEqual(t, cap(value), len(value)*5/4+32)
	})
}

func BenchmarkPack(b *testing.B) {
	for name, value := range map[string][]byte{"text": text(64 << 10), "noise": noise(64 << 10)} {
		b.Run(name, func(b *testing.B) {
			s := newSet(b, nil)
			b.SetBytes(int64(len(value)))
			for b.Loop() {
				s.Pack(value)
			}
		})
	}
}
