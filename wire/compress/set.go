package compress

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
)

const (
	// packFrom is the size below which compression saves less than it costs.
	packFrom = 1 << 10
	// leastSaving is the share of a value, 1/leastSaving, that has to be saved to
	// be worth decompressing it at every read.
	leastSaving = 8

	// A value of probeFrom bytes or more is compressed only if a few pieces from
	// all over it shrink. Images and archives then cost the same at any size.
	probeFrom   = 32 << 10
	probePieces = 4
	probePiece  = 2 << 10
)

// Set is one codec to write with, and all that can be read. It is safe for
// concurrent use.
type Set struct {
	write Codec
	read  map[uint8]Codec
}

// NewSet returns a set that packs with write, or with zstd if that is nil. It
// unpacks write, alsoRead and the built-in codecs.
func NewSet(write Codec, alsoRead ...Codec) (*Set, error) {
	if write == nil {
		write = Zstd()
	}
	s := &Set{write: write, read: map[uint8]Codec{idNone: None(), idZstd: Zstd(), idGzip: Gzip()}}
	for _, c := range append([]Codec{write}, alsoRead...) {
		switch c.(type) {
		case nil:
			return nil, errors.New("a codec to read is nil: leave it out")
		case noCodec, *zstdCodec, *gzipCodec:
			continue
		}
		id := c.ID()
		if id < firstUserID {
			return nil, fmt.Errorf("codec %T has ID %d, which is reserved: give it one from %d to 255", c, id, firstUserID)
		}
		if other := s.read[id]; other != nil {
			return nil, fmt.Errorf("codecs %T and %T both have ID %d: list each once, with an ID of its own", other, c, id)
		}
		s.read[id] = c
	}
	return s, nil
}

// ID returns the ID of the codec that s writes with.
func (s *Set) ID() uint8 { return s.write.ID() }

// Readable returns the IDs that Unpack accepts, in ascending order.
func (s *Set) Readable() []byte { return slices.Sorted(maps.Keys(s.read)) }

// Pack compresses value, and returns the ID to unpack it by. If value is under
// 1 KiB or does not shrink by an eighth, it returns 0 and value itself.
func (s *Set) Pack(value []byte) (id uint8, packed []byte) {
	id = s.ID()
	if id == idNone || len(value) < packFrom || len(value) >= probeFrom && !s.promising(value) {
		return idNone, value
	}
	packed = s.write.Compress(make([]byte, 0, len(value)/4), value)
	if len(packed) > len(value)-len(value)/leastSaving {
		return idNone, value
	}
	return id, packed
}

// promising asks less of the pieces than Pack does of the whole, in which there
// is more to match.
func (s *Set) promising(value []byte) bool {
	const size = probePieces * probePiece
	buffer := make([]byte, 0, 2*size+packFrom)
	stride := (len(value) - probePiece) / (probePieces - 1)
	for i := range probePieces {
		buffer = append(buffer, value[i*stride:][:probePiece]...)
	}
	return len(s.write.Compress(buffer[size:], buffer[:size:size])) < size-size/(4*leastSaving)
}

// Unpack reverses Pack. It fails if the value is longer than limit. The result
// has next to no spare capacity, and shares memory with packed only if id is 0.
func (s *Set) Unpack(id uint8, packed []byte, limit int) ([]byte, error) {
	c := s.read[id]
	if c == nil {
		return nil, fmt.Errorf("cannot decompress a value: codec %d is unknown: configure it on every peer", id)
	}
	value, err := decompress(c, packed, limit)
	if err != nil {
		return nil, fmt.Errorf("cannot decompress a value of codec %d: %w", id, err)
	}
	// What a user's codec returns may be part of anything, whatever its capacity.
	if id >= firstUserID || cap(value)-len(value) > zstdSlack+len(value)/8 {
		value = bytes.Clone(value)
	}
	return value, nil
}

// decompress holds c to its contract, since packed comes from a disk or a network.
func decompress(c Codec, packed []byte, limit int) (value []byte, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the codec panicked: %v", p)
		}
	}()
	if value, err = c.Decompress(packed, limit); err != nil {
		return nil, err
	}
	return value, checkSize(uint64(len(value)), limit)
}
