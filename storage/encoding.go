package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/bits"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// The package comment describes the format. These numbers are stored, so they never change.
const (
	prefixCeiling = 'c'
	prefixMeta    = 'm'
	prefixRecord  = 'r'

	codecNone = 0

	recordKeyOverhead = 3
	checksumSize      = 4
	recordHeaderSize  = 2 + 3*8
)

var (
	errChecksum  = errors.New("its checksum does not match")
	errMalformed = errors.New("it is malformed")
)

func ceilingKey() []byte { return []byte{prefixCeiling} }

func metaKey(name string) []byte { return append([]byte{prefixMeta}, name...) }

func appendRecordKey(b []byte, key string) []byte {
	b = append(b, prefixRecord)
	b = binary.BigEndian.AppendUint16(b, uint16(slots.Of(key)))
	return append(b, key...)
}

func checksum(diskKey, body []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // computed once, by crc32
	return crc32.Update(crc32.Checksum(diskKey, table), table, body)
}

// seal fills the first bytes of stored with the checksum of the rest.
func seal(diskKey, stored []byte) {
	binary.BigEndian.PutUint32(stored, checksum(diskKey, stored[checksumSize:]))
}

// sealed returns a copy of body with its checksum before it.
func sealed(diskKey, body []byte) []byte {
	stored := append(make([]byte, checksumSize, checksumSize+len(body)), body...)
	seal(diskKey, stored)
	return stored
}

// unseal checks stored and returns the part after the checksum.
func unseal(diskKey, stored []byte) ([]byte, error) {
	if len(stored) < checksumSize || binary.BigEndian.Uint32(stored) != checksum(diskKey, stored[checksumSize:]) {
		return nil, errChecksum
	}
	return stored[checksumSize:], nil
}

// recordSize returns the number of bytes that appendRecord adds.
func recordSize(r *wire.Record) int {
	n := recordHeaderSize + r.Size() + uvarintSize(len(r.ContentType)) + uvarintSize(len(r.ETag)) + uvarintSize(len(r.Tags))
	for _, tag := range r.Tags {
		n += uvarintSize(len(tag))
	}
	return n
}

func uvarintSize(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

func appendRecord(b []byte, r *wire.Record) []byte {
	b = append(b, codecNone, byte(r.Kind))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Version))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Fetched))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Expires))
	b = appendString(b, r.ContentType)
	b = appendString(b, r.ETag)
	b = binary.AppendUvarint(b, uint64(len(r.Tags)))
	for _, tag := range r.Tags {
		b = appendString(b, tag)
	}
	return append(b, r.Value...)
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// decodeRecord reverses appendRecord. The result shares no memory with b.
func decodeRecord(b []byte) (*wire.Record, error) {
	if len(b) < recordHeaderSize {
		return nil, errMalformed
	}
	if b[0] != codecNone {
		return nil, fmt.Errorf("its codec, %d, is unknown", b[0])
	}
	r := &wire.Record{
		Kind:    wire.Kind(b[1]),
		Version: wire.Term(binary.BigEndian.Uint64(b[2:])),
		Fetched: wire.Millis(binary.BigEndian.Uint64(b[10:])),
		Expires: wire.Millis(binary.BigEndian.Uint64(b[18:])),
	}
	f := fields{rest: b[recordHeaderSize:]}
	r.ContentType = f.text()
	r.ETag = f.text()
	if n := f.length(); n > 0 {
		r.Tags = make([]string, n)
		for i := range r.Tags {
			r.Tags[i] = f.text()
		}
	}
	if f.malformed {
		return nil, errMalformed
	}
	if len(f.rest) > 0 {
		r.Value = bytes.Clone(f.rest)
	}
	return r, nil
}

// fields reads the part of a record that varies in length.
type fields struct {
	rest      []byte
	malformed bool
}

// length reads a length or a count, which cannot exceed the bytes that follow it.
func (f *fields) length() int {
	n, size := binary.Uvarint(f.rest)
	if size <= 0 || n > uint64(len(f.rest)-size) {
		f.malformed = true
		return 0
	}
	f.rest = f.rest[size:]
	return int(n)
}

func (f *fields) text() string {
	n := f.length()
	s := string(f.rest[:n])
	f.rest = f.rest[n:]
	return s
}
