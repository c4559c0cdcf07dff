//go:build !unix

package zmq

import "net"

// nonblockingWriter returns nil: here every write is left to a goroutine.
func nonblockingWriter(net.Conn) func(p []byte) int { return nil }
