package zmq

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
)

// The frame format of ZMTP 3: a flags byte, the size of the body in one byte or
// in eight (big-endian), then the body.
const (
	flagMore    = 1 << 0
	flagLong    = 1 << 1
	flagCommand = 1 << 2

	shortHeader = 2
	longHeader  = 9
)

// The body of a command begins with its name, which begins with its length.
const (
	pingName = "\x04PING"
	pongName = "\x04PONG"

	pingTTLSize    = 2
	maxPingContext = 16
)

var (
	errProtocol = errors.New("zmq: the remote end broke the ZMTP protocol")
	errTooLarge = errors.New("zmq: incoming message is too large")
)

type header struct {
	flags byte
	size  uint64
}

func (h header) more() bool    { return h.flags&flagMore != 0 }
func (h header) command() bool { return h.flags&flagCommand != 0 }

// valid reports whether the reserved flags are clear and a command stands alone.
func (h header) valid() bool {
	return h.flags&^(flagMore|flagLong|flagCommand) == 0 && (!h.command() || !h.more())
}

// headerSize returns the length of a header that begins with flags.
func headerSize(flags byte) int {
	if flags&flagLong != 0 {
		return longHeader
	}
	return shortHeader
}

// parseHeader returns the header at the start of p and its length, which is 0
// if p does not hold all of it.
func parseHeader(p []byte) (header, int) {
	switch {
	case len(p) == 0 || len(p) < headerSize(p[0]):
		return header{}, 0
	case p[0]&flagLong != 0:
		return header{p[0], binary.BigEndian.Uint64(p[1:])}, longHeader
	default:
		return header{p[0], uint64(p[1])}, shortHeader
	}
}

func appendHeader(p []byte, flags byte, size int) []byte {
	if size <= math.MaxUint8 {
		return append(p, flags, byte(size))
	}
	return binary.BigEndian.AppendUint64(append(p, flags|flagLong), uint64(size))
}

// ping returns a PING with no time to live and no context.
func ping() []byte { return []byte(pingName + "\x00\x00") }

// pongFor returns the answer to a command, or nil if it is not a PING.
func pongFor(command []byte) []byte {
	rest, ok := bytes.CutPrefix(command, []byte(pingName))
	if !ok || len(rest) < pingTTLSize {
		return nil
	}
	context := rest[pingTTLSize:]
	return append([]byte(pongName), context[:min(len(context), maxPingContext)]...)
}
