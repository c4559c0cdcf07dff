package wire

// maxRanges bounds the slot ranges that a message or a ledger lists.
const maxRanges = 2048

// Survey asks a peer for its Summary. It begins a pass of repair, in which the
// sender takes whatever that peer has and it lacks.
type Survey struct {
	ID    uint64
	Marks Cursor
}

func (*Survey) symbol() byte { return 'V' }
func (m *Survey) fields(c *codec) {
	number(c, "id", &m.ID)
	m.Marks.fields(c)
}

// Summary answers a Survey. Its Ranges are those that the two peers share.
type Summary struct {
	ID uint64
	// Term is the highest that the sender has seen for any key.
	Term Term
	Ledger
	// Digests has one digest for each of Ranges.
	Digests []uint64
	Marks   MarkPage
}

func (*Summary) symbol() byte { return 'v' }
func (m *Summary) fields(c *codec) {
	number(c, "id", &m.ID)
	c.term("term", &m.Term)
	m.Marks.fields(c)
	numbers(c, "digests", &m.Digests, 8)
	m.Ledger.fields(c)
}

// Ledger is what a peer knows about the completeness of its own store.
type Ledger struct {
	// Disk is a random number that lasts as long as the data directory.
	Disk uint64
	// Sealed is the term at or below which the peer takes no more writes.
	Sealed Term
	Ranges []RangeLedger
}

// RangeLedger is the part of a Ledger for one range of slots.
type RangeLedger struct {
	First uint16
	// Whole is false from a start with an empty disk until the range is refilled.
	Whole bool
	// Horizon is the term at or below which the peer lacks no live record.
	Horizon Term
	// Founders are the disks that were empty when the range was first used, and
	// so need no refill.
	Founders []uint64
}

func (l *Ledger) fields(c *codec) {
	number(c, "disk", &l.Disk)
	c.term("sealed", &l.Sealed)
	items(c, "ranges", &l.Ranges, maxRanges, func(r *RangeLedger, c *codec) {
		number(c, "first slot", &r.First)
		c.flag("whole", &r.Whole)
		c.term("horizon", &r.Horizon)
		numbers(c, "founders", &r.Founders, 8)
	})
}

// Encode returns the ledger as it is stored: its frames, each after its length.
func (l *Ledger) Encode() []byte {
	var c codec
	l.fields(&c)
	return c.flatten()
}

// DecodeLedger reverses Encode.
func DecodeLedger(flat []byte) (Ledger, error) {
	var l Ledger
	c := unflatten(flat)
	l.fields(c)
	return l, c.err
}

// Step names a request within a pass of repair. Only the process that gave the
// pass's Summary, whose Run this is, answers it.
type Step struct{ ID, Run uint64 }

func (s *Step) fields(c *codec) {
	number(c, "id", &s.ID)
	number(c, "run", &s.Run)
}

// Restarted ends a pass. It answers a Step that was meant for an earlier process,
// or for which the Summary no longer holds.
type Restarted struct{ ID uint64 }

func (*Restarted) symbol() byte      { return 'N' }
func (m *Restarted) fields(c *codec) { number(c, "id", &m.ID) }

// Drill asks for the digests of the parts of some spans of slots.
type Drill struct {
	Step
	// Spans holds the first and the last slot of each.
	Spans []uint16
}

func (*Drill) symbol() byte { return 'G' }
func (m *Drill) fields(c *codec) {
	m.Step.fields(c)
	numbers(c, "spans", &m.Spans, 2)
}

// Parts answers a Drill.
type Parts struct {
	ID      uint64
	Digests []uint64
}

func (*Parts) symbol() byte { return 'g' }
func (m *Parts) fields(c *codec) {
	number(c, "id", &m.ID)
	numbers(c, "digests", &m.Digests, 8)
}

// List asks for the heads of the records in some slots, in order. In the first
// slot it begins after the key After, if Resume is set.
type List struct {
	Step
	Slots  []uint16
	After  string
	Resume bool
}

func (*List) symbol() byte { return 'L' }
func (m *List) fields(c *codec) {
	m.Step.fields(c)
	numbers(c, "slots", &m.Slots, 2)
	c.key(&m.After)
	c.flag("resume", &m.Resume)
}

// Listing answers a List. Its heads have no expiry or tags.
type Listing struct {
	ID    uint64
	Heads []KeyHead
	// More is set if the list was cut short after the last head.
	More bool
}

func (*Listing) symbol() byte { return 'l' }
func (m *Listing) fields(c *codec) {
	number(c, "id", &m.ID)
	items(c, "heads", &m.Heads, MaxBatch, func(h *KeyHead, c *codec) {
		c.key(&h.Key)
		c.term("version", &h.Version)
		c.term("outdated", &h.Outdated)
		c.kind(&h.Kind)
		c.flag("damaged", &h.Damaged)
	})
	c.flag("more", &m.More)
}

// Pull asks for records.
type Pull struct {
	Step
	Keys []string
}

func (*Pull) symbol() byte { return 'P' }
func (m *Pull) fields(c *codec) {
	m.Step.fields(c)
	c.list("keys", &m.Keys, MaxBatch)
}

// Pulled answers a Pull, with the records of as many of its keys as fit a page.
// For no record the version is zero.
type Pulled struct {
	ID      uint64
	Records []*Record
}

func (*Pulled) symbol() byte { return 'p' }
func (m *Pulled) fields(c *codec) {
	number(c, "id", &m.ID)
	items(c, "records", &m.Records, MaxBatch, func(r **Record, c *codec) { c.record(r) })
}
