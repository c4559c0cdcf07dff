package wire

import (
	"cmp"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Limits that every peer and client holds to.
const (
	// MaxKey is the length of the longest key, in bytes.
	MaxKey = 4 << 10
	// DefaultMaxValue is the size of the largest value, unless configured otherwise.
	DefaultMaxValue = 16 << 20
	// MaxTags is the most tags that one entry can carry.
	MaxTags = 64
	// MaxTag is the length of the longest tag, content type or ETag.
	MaxTag = 1 << 10
	// MaxBatch is the most items that one message lists, and PageBytes the size
	// after which its sender adds no more.
	MaxBatch  = 1000
	PageBytes = 256 << 10
	// MaxOverhead bounds everything in a message apart from its largest value.
	MaxOverhead = 2 * PageBytes
	// MaxFrames bounds the frames of a message.
	MaxFrames = 20 * MaxBatch
)

// Term orders everything about a key: it is election term, entry version and
// fencing token in one. It always fits a signed 64-bit integer.
//
// A term is a reading of a hybrid logical clock. From the top: 42 bits of Unix
// milliseconds, a 10-bit counter, and the 11-bit number of the peer that made it.
type Term uint64

const (
	// TermsPerPeer is how many terms one peer can make in a millisecond before
	// its terms run ahead of its clock.
	TermsPerPeer = 1 << 10
	// TermsPerMilli is the distance between terms that are a millisecond apart.
	TermsPerMilli = TermsPerPeer << 11
)

// String returns t in decimal. As a JSON number it would be rounded by many readers.
func (t Term) String() string { return strconv.FormatUint(uint64(t), 10) }

// Time returns about when t was made.
func (t Term) Time() Millis { return Millis(t / TermsPerMilli) }

// Millis is a wall-clock time in Unix milliseconds.
type Millis int64

// Time converts t to a time.Time.
func (t Millis) Time() time.Time { return time.UnixMilli(int64(t)) }

// Add returns t moved by d.
func (t Millis) Add(d time.Duration) Millis { return t + Millis(d.Milliseconds()) }

// Kind says what a Record stands for.
type Kind uint8

// The numbers are sent and stored, so they never change.
const (
	// KindValue is a value.
	KindValue Kind = iota
	// KindNotFound is the source's word that the key does not exist.
	KindNotFound
	// KindStub is a version whose value is not kept. It reads as a miss, and
	// stops an older copy from taking its place.
	KindStub
)

// Record is one version of a key, as replicas store and exchange it. A Record
// is shared between goroutines and never modified once it has been handed on.
type Record struct {
	Version Term
	// Outdated is zero, or else above Version: the term at which the record was
	// marked stale. It outlives the record, and marks any other below it too.
	Outdated Term
	// Base is zero, unless an edit has made the value from an earlier one. It is then
	// the term of the fetch or put that it goes back to, which is what a mark must exceed.
	Base Term
	Kind Kind
	// Fetched is when the fetch or write began, and Expires when the record goes
	// stale. Both are by its maker's clock, and neither orders records.
	Fetched, Expires Millis

	Value       []byte
	ContentType string
	ETag        string
	Tags        []string
}

// Head is a Record without its value: all that is needed to tell whether it
// wins, and whether it is still alive. The zero Head is that of no record.
type Head struct {
	Version, Outdated, Base Term
	Kind                    Kind
	Expires                 Millis
	Tags                    []string
	// Damaged marks a record that is stored but cannot be read. It is a miss, but
	// no evidence that the key was removed. The other fields are zero.
	Damaged bool
}

// Head returns the head of r, which may be nil.
func (r *Record) Head() Head {
	if r == nil {
		return Head{}
	}
	return Head{Version: r.Version, Outdated: r.Outdated, Base: r.Base, Kind: r.Kind, Expires: r.Expires, Tags: r.Tags}
}

// Rank returns the term of the last thing that happened to the key.
func (h Head) Rank() Term { return max(h.Version, h.Outdated) }

// Born returns the term at which the value, or the one that it was made from, came to be.
func (h Head) Born() Term { return cmp.Or(h.Base, h.Version) }

// StaleAt returns when the record expired, or was marked stale if that was earlier.
func (h Head) StaleAt() Millis {
	if h.Outdated != 0 {
		return min(h.Expires, h.Outdated.Time())
	}
	return h.Expires
}

// KeyHead is a head with its key.
type KeyHead struct {
	Key string
	Head
}

// Digest returns what a record adds, by exclusive or, to the digest of its slot.
// A stub has the digest of the entry that it stands for, so a replica that has
// evicted a value does not differ from one that keeps it. Peers store and
// compare digests, so the function never changes.
func (h Head) Digest(key string) uint64 {
	if h.Version == 0 {
		return 0
	}
	var terms [24]byte
	binary.LittleEndian.PutUint64(terms[0:], xxhash.Sum64String(key))
	binary.LittleEndian.PutUint64(terms[8:], uint64(h.Version))
	binary.LittleEndian.PutUint64(terms[16:], uint64(h.Outdated))
	return xxhash.Sum64(terms[:])
}

// Size returns the bytes that r refers to, without the struct itself.
func (r *Record) Size() int {
	n := len(r.Value) + len(r.ContentType) + len(r.ETag)
	for _, tag := range r.Tags {
		n += len(tag)
	}
	return n
}

// Entry is what a read returns.
type Entry struct {
	// Value may be shared with the cache and other callers: do not modify it.
	Value []byte
	// ContentType is the media type that the source gave, if any.
	ContentType string
	// Fetched is when the fetch of Value began.
	Fetched time.Time
	// Expires is when the entry goes, or went, stale.
	Expires time.Time
	// Term is the entry's version. A later fetch of the key has a higher one.
	Term uint64
	// Stale is set on an expired copy that was served in place of waiting.
	Stale bool
}

// Entry returns a value record as a read that hits it sees it.
func (r *Record) Entry() Entry {
	return Entry{
		Value: r.Value, ContentType: r.ContentType,
		Fetched: r.Fetched.Time(), Expires: r.Expires.Time(), Term: uint64(r.Version),
	}
}
