package wire

// maxHoldings bounds the runs of slots that a ledger lists.
const maxHoldings = 2048

// Survey asks a peer for its Summary. It begins a pass of repair, in which the
// sender takes whatever that peer has and it lacks.
type Survey struct {
	ID    uint64
	Marks Cursor
	// Spans holds the first and the last slot of each range that the two share.
	Spans []uint16
}

func (*Survey) symbol() byte { return 'V' }
func (m *Survey) fields(c *codec) {
	number(c, "id", &m.ID)
	m.Marks.fields(c)
	numbers(c, "spans", &m.Spans, 2)
}

// Summary answers a Survey.
type Summary struct {
	ID uint64
	// Term is the highest that the sender has seen for any key.
	Term Term
	Ledger
	// Digests has one digest for each span.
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
	// Holdings cover all slots, in order.
	Holdings []Holding
}

// Holding is the part of a Ledger for the slots from First up to the next Holding.
type Holding struct {
	First uint16
	State HoldingState
	// Horizon is the term at or below which the peer lacks no live record.
	Horizon Term
	// Cleared is the epoch at which the slots were last emptied by force.
	Cleared uint64
	// Founders are the disks that were empty when the slots were first used, and
	// so need no refill.
	Founders []uint64
}

// HoldingState says what a peer's records of some slots are worth.
type HoldingState uint8

// The numbers are sent and stored, so they never change.
const (
	// Vacant slots are not the peer's, and have no records.
	Vacant HoldingState = iota
	// Filling slots are being copied from other replicas.
	Filling
	// Whole slots have lost nothing that the peer has confirmed.
	Whole
	// Purging slots have records that must go before anything else happens to them.
	Purging
)

func (l *Ledger) fields(c *codec) {
	number(c, "disk", &l.Disk)
	c.term("sealed", &l.Sealed)
	items(c, "holdings", &l.Holdings, maxHoldings, func(h *Holding, c *codec) {
		number(c, "first slot", &h.First)
		number(c, "state", &h.State)
		c.term("horizon", &h.Horizon)
		number(c, "cleared", &h.Cleared)
		numbers(c, "founders", &h.Founders, 8)
	})
	if c.reading && (len(l.Holdings) == 0 || l.Holdings[0].First != 0) {
		c.fail("the holdings do not begin at slot 0")
	}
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

// Listing answers a List. Its heads have no tags.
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
		number(c, "expires", &h.Expires)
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
