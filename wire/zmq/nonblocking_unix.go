//go:build unix

package zmq

import (
	"net"
	"syscall"
)

// nonblockingWriter returns a function that writes what the socket takes at
// once, for one caller at a time. It returns nil unless nc is plain TCP, since
// going to the socket would bypass a wrapper such as TLS.
func nonblockingWriter(nc net.Conn) func(p []byte) int {
	tcp, ok := nc.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	// These live as long as the connection, so that a write allocates nothing.
	var (
		data    []byte
		written int
	)
	attempt := func(fd uintptr) bool {
		written, _ = syscall.Write(int(fd), data)
		return true
	}
	return func(p []byte) int {
		data, written = p, 0
		_ = raw.Write(attempt) // the blocking write that follows a short one reports errors
		data = nil
		return max(written, 0)
	}
}
