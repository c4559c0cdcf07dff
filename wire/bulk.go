package wire

import (
	"encoding/binary"
	"slices"
)

// Bundle is several messages for one peer, which it handles as one event.
type Bundle struct{ Messages []Message }

func (*Bundle) symbol() byte { return 'B' }
func (m *Bundle) fields(c *codec) {
	if c.nested {
		c.fail("a bundle is inside another")
	}
	items(c, "messages", &m.Messages, MaxBatch, message)
}

// Bulk reports whether msg is one that may be large, or may need room in the
// receiver's store.
func Bulk(msg Message) bool {
	switch m := msg.(type) {
	case *Update, *Put, *Pulled:
		return true
	case *Checked:
		return m.Record.Kind != KindStub
	case *Forward:
		return m.Request.Writes()
	case *Forwarded:
		return m.Reply.Size() >= ownBuffer
	case *Bundle:
		return slices.ContainsFunc(m.Messages, Bulk)
	default:
		return false
	}
}

// Size returns about how many bytes a bulk message takes.
func Size(msg Message) int {
	size := itemOverhead
	switch m := msg.(type) {
	case *Update:
		size += len(m.Key) + m.Record.Size()
	case *Put:
		size += len(m.Key) + m.Record.Size()
	case *Checked:
		size += m.Record.Size()
	case *Pulled:
		for _, r := range m.Records {
			size += itemOverhead + r.Size()
		}
	case *Forward:
		size += m.Request.Size()
	case *Forwarded:
		size += m.Reply.Size()
	case *Bundle:
		for _, each := range m.Messages {
			size += Size(each)
		}
	}
	return size
}

// Packed is another message, flattened and compressed.
type Packed struct {
	Codec uint8
	Data  []byte
}

func (*Packed) symbol() byte { return 'Z' }
func (m *Packed) fields(c *codec) {
	number(c, "codec", &m.Codec)
	c.bytes("data", &m.Data)
}

// Flatten returns the frames of msg from its type on, each after its length.
func Flatten(msg Message) []byte {
	var c codec
	message(&msg, &c)
	return c.flatten()
}

// Unflatten reverses Flatten. The message is nil if its type is unknown.
func Unflatten(flat []byte) (msg Message, err error) {
	c := unflatten(flat)
	if message(&msg, c); c.err != nil {
		return nil, c.err
	}
	return msg, nil
}

func (c *codec) flatten() []byte {
	size := 0
	for _, frame := range c.frames {
		size += binary.MaxVarintLen32 + len(frame)
	}
	flat := make([]byte, 0, size)
	for _, frame := range c.frames {
		flat = append(binary.AppendUvarint(flat, uint64(len(frame))), frame...)
	}
	return flat
}

func unflatten(flat []byte) *codec {
	c := &codec{reading: true}
	for len(flat) > 0 {
		size, n := binary.Uvarint(flat)
		if n <= 0 || size > uint64(len(flat)-n) || len(c.frames) == MaxFrames {
			c.fail("the flattened frames are cut short, or too many")
			break
		}
		end := n + int(size)
		c.frames, flat = append(c.frames, flat[n:end:end]), flat[end:]
	}
	return c
}
