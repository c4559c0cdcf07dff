// Package wire defines what clients and peers say to each other, and how each
// message is laid out as ZeroMQ frames.
//
// Each field is one frame. An integer is unsigned and little-endian, in the
// fewest bytes. New fields are added at the end, and a reader ignores frames
// that it does not know. docs/protocol.md lists every message.
//
// Programs that use the cache need only the peer or client package, which
// re-export the types that a caller meets.
package wire
