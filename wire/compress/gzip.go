package compress

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
)

// Gzip returns the gzip codec. Its ID is 2.
func Gzip() Codec { return &gzipCodec{} }

type gzipCodec struct{ writers, readers sync.Pool }

// A pooled writer or reader comes with its buffer, so that it can let go of the
// caller's bytes without a second, costly Reset.
type (
	gzipWriter struct {
		*gzip.Writer
		to bytes.Buffer
	}
	gzipReader struct {
		gzip.Reader
		from bytes.Reader
	}
)

func (*gzipCodec) ID() uint8 { return idGzip }

func (c *gzipCodec) Compress(dst, src []byte) []byte {
	w, ok := c.writers.Get().(*gzipWriter)
	if !ok {
		w = &gzipWriter{Writer: gzip.NewWriter(nil)}
	}
	defer c.writers.Put(w)
	w.to = *bytes.NewBuffer(dst)
	w.Reset(&w.to)
	// Writing to a buffer cannot fail.
	_, _ = w.Write(src)
	_ = w.Close()
	dst, w.to = w.to.Bytes(), bytes.Buffer{}
	return dst
}

func (c *gzipCodec) Decompress(src []byte, limit int) ([]byte, error) {
	// A gzip stream ends with the size of its content, in four bytes.
	if len(src) < 4 {
		return nil, io.ErrUnexpectedEOF
	}
	size := binary.LittleEndian.Uint32(src[len(src)-4:])
	if err := checkSize(uint64(size), limit); err != nil {
		return nil, err
	}
	r, ok := c.readers.Get().(*gzipReader)
	if !ok {
		r = &gzipReader{}
	}
	defer c.readers.Put(r)
	defer r.from.Reset(nil)
	r.from.Reset(src)
	if err := r.Reset(&r.from); err != nil {
		return nil, err
	}
	value := make([]byte, size)
	if _, err := io.ReadFull(r, value); err != nil {
		return nil, err
	}
	// The checksum is compared only on reaching the end.
	switch n, err := r.Read(make([]byte, 1)); {
	case n > 0 || err == nil:
		return nil, errWrongSize
	case !errors.Is(err, io.EOF):
		return nil, err
	}
	return value, nil
}
