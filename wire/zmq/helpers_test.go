package zmq

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// patience bounds a wait for something that should happen at once. It is long
// for the sake of loaded machines; a passing test never uses it up.
const patience = 20 * time.Second

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// onMessage is a Handler that does not care how the connection ends.
type onMessage func(frames [][]byte)

func (f onMessage) Message(frames [][]byte) { f(frames) }
func (onMessage) Closed(error)              {}

func echo(c *Conn) Handler {
	return onMessage(func(frames [][]byte) { _ = c.SendWait(context.Background(), frames) })
}

func receive[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		require.FailNow(t, "timed out waiting on a channel")
		panic("unreachable")
	}
}

func listen(t testing.TB) net.Listener {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return ln
}

func serve(t testing.TB, opts Options, accept func(*Conn) Handler) (addr string) {
	t.Helper()
	ln := listen(t)
	t.Cleanup(Serve(ln, opts, accept).Close)
	return ln.Addr().String()
}

func serveEcho(t testing.TB, opts Options) (addr string) {
	t.Helper()
	return serve(t, opts, echo)
}
