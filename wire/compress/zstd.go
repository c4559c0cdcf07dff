package compress

import (
	"sync"

	"github.com/klauspost/compress/zstd"
)

const (
	// zstdWindow is how far back a match may lie, and so about what an encoder holds.
	zstdWindow = 512 << 10
	// zstdUnstated is the largest size that a frame of ours may leave out.
	zstdUnstated = 255
	// zstdSlack is the room past the end that lets the decoder copy in whole words.
	zstdSlack = 16
)

// Zstd returns the Zstandard codec, which is the default. Its ID is 1.
func Zstd() Codec { return &zstdCodec{} }

// zstdCodec pools its coders, so that an idle one holds no memory. They start
// no goroutines and need no closing, as they are never given a stream.
type zstdCodec struct{ encoders, decoders sync.Pool }

func (*zstdCodec) ID() uint8 { return idZstd }

func (c *zstdCodec) Compress(dst, src []byte) []byte {
	e, ok := c.encoders.Get().(*zstd.Encoder)
	if !ok {
		// Only an invalid option is an error.
		e, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(zstdWindow), zstd.WithLowerEncoderMem(true), zstd.WithZeroFrames(true))
	}
	defer c.encoders.Put(e)
	return e.EncodeAll(src, dst)
}

func (c *zstdCodec) Decompress(src []byte, limit int) ([]byte, error) {
	var header zstd.Header
	if err := header.Decode(src); err != nil {
		return nil, err
	}
	size := uint64(zstdUnstated)
	if header.HasFCS {
		size = header.FrameContentSize
		if err := checkSize(size, limit); err != nil {
			return nil, err
		}
	}
	d, ok := c.decoders.Get().(*zstd.Decoder)
	if !ok {
		// Only an invalid option is an error.
		d, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
	}
	defer c.decoders.Put(d)
	value, err := d.DecodeAll(src, make([]byte, 0, size+zstdSlack))
	if err != nil {
		return nil, err
	}
	if header.HasFCS && uint64(len(value)) != size {
		return nil, errWrongSize
	}
	if err := checkSize(uint64(len(value)), limit); err != nil {
		return nil, err
	}
	return value, nil
}
