package peer_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire/compress"
)

// ownCodec is a user's codec, which counts its work.
type ownCodec struct {
	inner            compress.Codec
	packed, unpacked atomic.Int64
}

func newOwnCodec() *ownCodec { return &ownCodec{inner: compress.Gzip()} }

func (*ownCodec) ID() uint8 { return 200 }

func (c *ownCodec) Compress(dst, src []byte) []byte {
	c.packed.Add(1)
	return c.inner.Compress(dst, src)
}

func (c *ownCodec) Decompress(src []byte, limit int) ([]byte, error) {
	c.unpacked.Add(1)
	return c.inner.Decompress(src, limit)
}

func compressible() string { return strings.Repeat("the same again, ", 1000) }

func TestPeersWithDifferentCodecsShareValuesAndKeepThemWhenTheyChangeCodecs(t *testing.T) {
	t.Parallel()
	writing, reading := newOwnCodec(), newOwnCodec()
	c := plan(t, 4, peer.Config{})
	c.configs[0].Compression = writing
	c.configs[1].Compression, c.configs[1].ReadCodecs = compress.None(), []compress.Codec{reading}
	c.configs[2].Compression = compress.Gzip()
	c.startAll()

	keys := numbered("written by peer ", len(c.peers))
	for i, p := range c.peers {
		setAll(t, p, keys[i:i+1], compressible(), peer.All)
	}
	for _, p := range c.peers {
		assert.NoError(t, differs(p, keys, compressible(), peer.Peek()), p.ID())
	}
	assert.Positive(t, reading.unpacked.Load(), "a peer that can read the codec is sent it")

	for i := range c.peers {
		c.stop(i)
	}
	c.configs[0].Compression, c.configs[0].ReadCodecs = compress.Zstd(), []compress.Codec{writing}
	c.configs[1].Compression, c.configs[1].ReadCodecs = compress.Gzip(), nil
	c.configs[2].Compression = newOwnCodec()
	c.configs[3].Compression = compress.None()
	for i := range c.peers {
		// Alone, it has only its own disk to go by.
		assert.NoError(t, differs(c.start(i), keys, compressible(), peer.Peek()), "peer %d", i)
		c.stop(i)
	}
	assert.Positive(t, writing.unpacked.Load(), "values are compressed on disk")
}

func TestAValueWhoseCodecIsGoneIsAMissAndIsFetchedAgain(t *testing.T) {
	t.Parallel()
	var count counter
	c := startCluster(t, 1, peer.Config{Source: count.echo(), Compression: newOwnCodec()})
	set(t, c.peers[0], "k", compressible())
	c.configs[0].Compression = nil
	c.restart(0)
	get(t, c.peers[0], "k").is("value of k")
}
