package wire

// Forever is the expiry of an entry that has none: the end of the year 9999.
const Forever Millis = 253402300799999

// Edit is a read-modify-write of one key. To it, the key exists if it has a
// fresh value. It starts no fetch.
type Edit struct {
	Action Action
	// If lists what must hold for the action to be taken.
	If Condition
	// At, or else After, which counts from now, is the new expiry. One that has
	// passed deletes the key, and one past Forever is Forever. With neither, a put
	// keeps the expiry if KeepExpiry is set. A value that has none to keep lasts
	// for the key's TTL if it has a source, and otherwise Forever.
	At, After  Millis
	KeepExpiry bool
	Delta      int64
	// WantOld asks for the value that the key had.
	WantOld bool
}

// Action is what an Edit does. Apart from a put and an add, it needs the key to exist.
type Action uint8

// The numbers are sent, so they never change.
const (
	// ActionPut stores the request's value and tags.
	ActionPut Action = iota
	ActionDelete
	// ActionExpire sets the expiry.
	ActionExpire
	// ActionAdd adds Delta to a decimal value, or to 0, and answers with the sum.
	ActionAdd
	// ActionTag adds the request's tags.
	ActionTag
)

// Condition is a set of demands on a key.
type Condition uint8

// The bits are sent, so they never change.
const (
	IfMissing Condition = 1 << iota
	IfExists
	// IfLasting demands that the key expires Forever, and IfExpiring that it does not.
	IfLasting
	IfExpiring
	// IfLater and IfSooner compare the new expiry with the old.
	IfLater
	IfSooner
)

// Edited is what an Edit came to. Unless that is Applied, the key is as it was.
type Edited uint8

// The numbers are sent, so they never change.
const (
	Applied Edited = iota
	// Skipped means that a condition did not hold, or the key did not exist.
	Skipped
	NotInteger
	Overflow
	TooManyTags
)

// Blind reports whether what an edit leaves does not depend on what it finds.
func (e *Edit) Blind() bool {
	return e.If == 0 && !e.WantOld && (e.Action == ActionDelete || e.Action == ActionPut && !e.KeepExpiry)
}

func (e *Edit) check() error {
	if e == nil || e.Action > ActionTag || e.At < 0 || e.After < 0 || e.Action == ActionExpire && e.At == 0 && e.After == 0 {
		return ErrBadRequest.Errorf("the edit is missing, or has an unknown action or no proper expiry")
	}
	return nil
}

// edit is the fields of an Edit. It works on a copy, which keeps other requests off the heap.
func (c *codec) edit(v **Edit) {
	var e Edit
	if !c.reading && *v != nil {
		e = **v
	}
	delta := uint64(e.Delta)
	number(c, "action", &e.Action)
	number(c, "conditions", &e.If)
	number(c, "expiry", &e.At)
	number(c, "time to live", &e.After)
	c.flag("keep expiry", &e.KeepExpiry)
	number(c, "delta", &delta)
	c.flag("want old", &e.WantOld)
	if e.Delta = int64(delta); c.reading {
		*v = new(e)
	}
}

// Walk asks a replica for the keys that exist in some slots of one range, in order.
type Walk struct {
	// It begins in the slot First, at the request's key or else the next.
	First uint16 `json:"first"`
	Last  uint16 `json:"last"`
	// Limit is how many records to look at, within MaxBatch.
	Limit int `json:"limit"`
}

// Walked answers a Walk.
type Walked struct {
	Keys []string
	// Slot and Key are where the next Walk begins. Slot is past Last at the end.
	Slot uint16
	Key  string
}

func (c *codec) walked(v **Walked) {
	var w Walked
	if !c.reading {
		w = **v
	}
	c.list("keys", &w.Keys, MaxBatch)
	number(c, "slot", &w.Slot)
	text(c, "key", &w.Key)
	if c.reading {
		*v = new(w)
	}
}
