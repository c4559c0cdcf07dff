package wire

import "github.com/tinylib/msgp/msgp"

// msgpackStrings is one frame that holds a MessagePack array of strings.
func (c *codec) msgpackStrings(name string, v *[]string) {
	if !c.reading {
		frame := msgp.AppendArrayHeader(nil, uint32(len(*v)))
		for _, s := range *v {
			frame = msgp.AppendString(frame, s)
		}
		c.frames = append(c.frames, frame)
		return
	}
	count, rest, err := msgp.ReadArrayHeaderBytes(c.next(name))
	for i := uint32(0); err == nil && i < min(count, maxFounders); i++ {
		var s string
		s, rest, err = msgp.ReadStringBytes(rest)
		*v = append(*v, s)
	}
	if err != nil {
		c.fail("the %s frame is no MessagePack array of strings: %v", name, err)
	}
}
