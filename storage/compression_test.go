package storage

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
)

// ownCodec is a user's codec.
type ownCodec struct{ compress.Codec }

func (ownCodec) ID() uint8 { return 200 }

func openWith(t *testing.T, fsys vfs.FS, write compress.Codec, alsoRead ...compress.Codec) *Store {
	set, err := compress.NewSet(write, alsoRead...)
	require.NoError(t, err)
	opts := on(fsys)
	opts.Compression = set
	return open(t, opts)
}

// repetitive returns a record that compresses to a little more than unique bytes.
func repetitive(unique int) *wire.Record {
	return &wire.Record{Version: 1, Value: append(seededNoise(1, unique), bytes.Repeat([]byte("again "), 10_000)...)}
}

func TestWhatWasWrittenUnderOneCodecIsReadUnderEveryOther(t *testing.T) {
	fsys, own := vfs.NewMem(), ownCodec{compress.Gzip()}
	codecs := []compress.Codec{compress.None(), compress.Zstd(), compress.Gzip(), own}
	for _, c := range codecs {
		s := openWith(t, fsys, c)
		before := s.Usage().Bytes
		s.Put(fmt.Sprint("inline", c.ID()), repetitive(0))
		s.Put(fmt.Sprint("apart", c.ID()), repetitive(2*separateFrom))
		mustSync(t, s)
		require.Equal(t, c.ID() != 0, s.Usage().Bytes-before < 10_000, "whether codec %d saved room", c.ID())
		require.NoError(t, s.Close())
	}
	for _, reader := range codecs[:3] {
		s := openWith(t, fsys, reader, own)
		for _, c := range codecs {
			require.Equal(t, repetitive(0), s.Get(fmt.Sprint("inline", c.ID())))
			require.Equal(t, repetitive(2*separateFrom), s.Get(fmt.Sprint("apart", c.ID())))
		}
		require.NoError(t, s.Close())
	}
}

func TestAValueThatGetCannotReadIsDamagedUntilItIsReplaced(t *testing.T) {
	fsys := vfs.NewMem()
	s := openWith(t, fsys, ownCodec{compress.Zstd()})
	s.Put("k", repetitive(0))
	require.NoError(t, s.Close())

	s = open(t, tierless(fsys))
	require.Nil(t, s.Get("k"))
	require.Equal(t, wire.Head{Damaged: true}, s.Head("k"))
	require.True(t, sweep(t, s, 0, lastSlot, 10)[0].Damaged)

	s.Put("k", record(2, 10))
	mustSync(t, s)
	require.EqualValues(t, 2, s.Head("k").Version)
	requireTalliesRight(t, s)
}
