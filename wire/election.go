package wire

import "time"

// Question asks a replica to vote for the sender as the sourcer of Key.
type Question struct {
	Key   string
	Term  Term
	Round uint64
	// Version is that of the record the sender holds, or zero.
	Version Term
	// Edit is set if the lease is for edits, and not for a fetch.
	Edit bool
}

func (*Question) symbol() byte { return 'Q' }
func (m *Question) fields(c *codec) {
	c.key(&m.Key)
	c.term("term", &m.Term)
	number(c, "round", &m.Round)
	c.term("version", &m.Version)
	c.optional = true
	c.flag("edit", &m.Edit)
}

// Answer is a replica's vote on one round of a Question or an Announce.
type Answer struct {
	Key string
	// Term is the highest that the voter knows for Key.
	Term Term
	// Expires and Version are those of the record the voter holds, or zero.
	Expires Millis
	Version Term
	Vote    bool
	// ForTerm and ForRound name the one round that the vote counts for.
	ForTerm  Term
	ForRound uint64
}

func (*Answer) symbol() byte { return 'A' }
func (m *Answer) fields(c *codec) {
	c.key(&m.Key)
	c.term("term", &m.Term)
	number(c, "expires", &m.Expires)
	c.flag("vote", &m.Vote)
	c.term("term answered", &m.ForTerm)
	number(c, "round answered", &m.ForRound)
	c.term("version", &m.Version)
}

// Announce asks a replica to renew its promise to the sourcer of Key.
type Announce struct {
	Key   string
	Term  Term
	Round uint64
	// Expires and Version are those of the record the sourcer holds, or zero.
	Expires Millis
	Version Term
	// Edit is as in a Question.
	Edit bool
}

func (*Announce) symbol() byte { return '!' }
func (m *Announce) fields(c *codec) {
	c.key(&m.Key)
	c.term("term", &m.Term)
	number(c, "expires", &m.Expires)
	number(c, "round", &m.Round)
	c.term("version", &m.Version)
	c.optional = true
	c.flag("edit", &m.Edit)
}

// EntryReq asks for an Update with the record that the receiver holds.
type EntryReq struct{ Key string }

func (*EntryReq) symbol() byte      { return 'E' }
func (m *EntryReq) fields(c *codec) { c.key(&m.Key) }

// Update carries a record to a replica.
type Update struct {
	Key    string
	Record *Record
	// Result marks the outcome of a fetch that has just ended, as opposed to a
	// copy of an older one. It answers those who waited for it even if it has
	// already expired, and is acknowledged with an Ack.
	Result bool
	// NoStore tells the receiver to keep only the record's version.
	NoStore bool
	// Hinted marks a write that the receiver missed, and is acknowledged with an Ack.
	Hinted bool
}

func (*Update) symbol() byte { return '=' }
func (m *Update) fields(c *codec) {
	c.key(&m.Key)
	c.record(&m.Record)
	c.flag("result", &m.Result)
	c.flag("no-store", &m.NoStore)
	c.flag("hinted", &m.Hinted)
}

func (c *codec) record(v **Record) {
	if c.reading {
		*v = new(Record)
	}
	r := *v
	c.term("term", &r.Version)
	number(c, "expires", &r.Expires)
	c.value(&r.Value)
	c.optional = true
	c.kind(&r.Kind)
	number(c, "fetched", &r.Fetched)
	text(c, "content type", &r.ContentType)
	text(c, "etag", &r.ETag)
	c.tags(&r.Tags)
	c.term("outdated", &r.Outdated)
	c.term("base", &r.Base)
}

func (c *codec) kind(v *Kind) {
	if number(c, "kind", v); *v > KindStub {
		c.fail("record kind %d is unknown", *v)
	}
}

// Failure reports that the fetch of Key at Term failed, and how long all
// replicas leave the source alone. It is acknowledged with an Ack.
type Failure struct {
	Key  string
	Term Term
	// Backoff is what is left of the wait, so that it needs no common clock.
	Backoff time.Duration
	// Count is the number of failures in a row.
	Count uint8
	Error Error
}

func (*Failure) symbol() byte { return 'X' }
func (m *Failure) fields(c *codec) {
	c.key(&m.Key)
	c.term("term", &m.Term)
	c.duration("back-off", &m.Backoff)
	number(c, "count", &m.Count)
	text(c, "code", &m.Error.Code)
	text(c, "message", &m.Error.Message)
}

// Ack confirms that the outcome of the fetch at Term, or the hinted record of
// that rank, is stored or outranked.
type Ack struct {
	Key  string
	Term Term
}

func (*Ack) symbol() byte { return 'K' }
func (m *Ack) fields(c *codec) {
	c.key(&m.Key)
	c.term("term", &m.Term)
}

// Release frees the promises that were made to the sender for Key at Term.
type Release Ack

func (*Release) symbol() byte      { return 'R' }
func (m *Release) fields(c *codec) { (*Ack)(m).fields(c) }
