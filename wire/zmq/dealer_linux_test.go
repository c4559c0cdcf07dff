package zmq

import (
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestADialThatGetsNoAnswerIsGivenUpLongBeforeTheTimeout(t *testing.T) {
	t.Parallel()
	// Linux drops the SYNs sent to a listener whose backlog is full.
	ln := listen(t)
	raw, err := ln.(*net.TCPListener).SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { assert.NoError(t, syscall.Listen(int(fd), 0)) }))
	dialRaw(t, ln.Addr().String())

	failures := make(chan error, 1)
	d := Dial(ln.Addr().String(), Options{Timeout: time.Hour}, echo, func(err error) { offer(failures, err) })
	defer d.Close()
	assert.ErrorContains(t, receive(t, failures), "timeout")
}
