//go:build interop

package zmq

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// python prepares a script that uses libzmq, through Debian's python3-zmq.
func python(t *testing.T, script string, args ...string) *exec.Cmd {
	t.Helper()
	const prelude = "import sys, time, zmq\nctx = zmq.Context()\nctx.linger = 0\n"
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "/usr/bin/python3", append([]string{"-c", prelude + script}, args...)...)
	cmd.Stderr = os.Stderr
	return cmd
}

func TestInteropALibzmqDealerWithHeartbeatsKeepsItsConnection(t *testing.T) {
	t.Parallel()
	conns := make(chan *Conn, 8)
	addr := serve(t, Options{Heartbeat: time.Millisecond}, func(c *Conn) Handler {
		offer(conns, c)
		return echo(c)
	})
	require.NoError(t, python(t, `
s = ctx.socket(zmq.DEALER)
s.identity = b"i" * 255
s.heartbeat_ivl, s.heartbeat_timeout = 20, 1000
s.connect("tcp://" + sys.argv[1])
for pause in (1.5, 0):
    requests = [[b"", b"?", b"v" * size] for size in (0, 255, 256, 1 << 20) * 8]
    for r in requests:
        s.send_multipart(r)
    for r in requests:
        assert s.recv_multipart() == r
    time.sleep(pause)
`, addr).Run())
	assert.Len(t, conns, 1)
}

func TestInteropALibzmqREQSocketGetsItsReplies(t *testing.T) {
	addr := serve(t, Options{}, func(c *Conn) Handler {
		return onMessage(func(frames [][]byte) { _ = c.Send([][]byte{frames[0], []byte("answer")}) })
	})
	require.NoError(t, python(t, `
s = ctx.socket(zmq.REQ)
s.connect("tcp://" + sys.argv[1])
for id in (b"1", b"", b"3"):
    s.send_multipart([id, b"question"])
    assert s.recv_multipart() == [id, b"answer"]
`, addr).Run())
}

func TestInteropALibzmqRouterAnswersADealerAndItsHeartbeats(t *testing.T) {
	t.Parallel()
	cmd := python(t, `
s = ctx.socket(zmq.ROUTER)
print(s.bind_to_random_port("tcp://127.0.0.1"), flush=True)
request = s.recv_multipart()
time.sleep(1.5)
s.send_multipart(request)
s.recv_multipart()
`)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	port, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)

	_, ls := dial(t, "127.0.0.1:"+strings.TrimSpace(port), Options{Heartbeat: 20 * time.Millisecond, Silence: time.Second})
	l := receive(t, ls)
	require.NoError(t, l.Send(message("id", "hello")))
	assert.Equal(t, message("id", "hello"), receive(t, l.messages))
	require.NoError(t, l.Send(message("done")))
	assert.NoError(t, cmd.Wait())
}
