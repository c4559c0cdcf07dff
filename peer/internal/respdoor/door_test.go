package respdoor

import (
	"bufio"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/peer/internal/node"
	"github.com/leasecache/leasecache/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 30 * time.Second

// pipes is a listener whose connections have no buffers and take no file descriptors.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return nil }

func (p pipes) Close() error {
	close(p)
	return nil
}

func (p pipes) Accept() (net.Conn, error) {
	if c, ok := <-p; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) dial() net.Conn {
	near, far := net.Pipe()
	p <- far
	_ = near.SetDeadline(time.Now().Add(patience))
	return near
}

// openIdle opens a door on a Node that is in no cluster.
func openIdle(t *testing.T) (*Door, pipes) {
	store, err := storage.Open(storage.Options{MaxMemory: 1 << 20})
	require.NoError(t, err)
	n, ln := node.New(node.Config{Store: store, MaxValue: 1 << 20}), make(pipes)
	d := Open(ln, Config{Node: n})
	t.Cleanup(func() {
		n.Stop()
		d.Close()
		assert.Zero(t, d.held.Load(), "bytes are still counted as held")
		assert.Zero(t, d.limits.Shared.Used(), "bytes are still counted as input")
		assert.Zero(t, d.tracker.size, "keys are still tracked")
		assert.NoError(t, store.Close())
	})
	return d, ln
}

func TestAConnectionPastTheLimitIsToldSo(t *testing.T) {
	d, ln := openIdle(t)
	first := ln.dial()
	for range maxConns - 1 {
		ln.dial()
	}
	refusal, err := io.ReadAll(ln.dial())
	require.NoError(t, err)
	assert.Equal(t, "-ERR max number of clients reached\r\n", string(refusal))

	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return len(d.connections()) < maxConns }, patience, time.Millisecond)
	next := ln.dial()
	_, _ = io.WriteString(next, "PING\r\n")
	line, _ := bufio.NewReader(next).ReadString('\n')
	assert.Equal(t, "+PONG\r\n", line)
}

func TestABatchOfRepliesIsOneWrite(t *testing.T) {
	_, ln := openIdle(t)
	c, got := ln.dial(), make([]byte, 1000)
	_, _ = io.WriteString(c, strings.Repeat("PING\r\n", 100))
	n, _ := c.Read(got)
	assert.Equal(t, strings.Repeat("+PONG\r\n", 100), string(got[:n]))
}

func TestAClientThatDoesNotReadIsNotReadFromAndLosesNothing(t *testing.T) {
	const size, count = 60_000, 2 * maxHeld / 60_000
	d, ln := openIdle(t)
	c, sent := ln.dial(), make(chan struct{})
	go func() {
		defer close(sent)
		command := []byte("*2\r\n$4\r\nECHO\r\n$60000\r\n" + strings.Repeat("x", size) + "\r\n")
		for range count {
			_, _ = c.Write(command)
		}
	}()
	require.Eventually(t, func() bool {
		all := d.connections()
		if len(all) == 0 {
			return false
		}
		all[0].mu.Lock()
		defer all[0].mu.Unlock()
		return all[0].outbox.full
	}, patience, time.Millisecond)
	assert.Less(t, d.held.Load(), int64(maxHeld+4*size))

	_, err := io.CopyN(io.Discard, c, int64(count*(size+len("$60000\r\n\r\n"))))
	require.NoError(t, err)
	<-sent
	// Close must not wait for the client to take this one.
	_, _ = io.WriteString(c, "PING\r\n")
}

func echo(size int) string {
	return "*2\r\n$4\r\nECHO\r\n$" + strconv.Itoa(size) + "\r\n" + strings.Repeat("x", size) + "\r\n"
}

// exchange sends text, and expects lines that begin as given.
func exchange(t *testing.T, c net.Conn, text string, starts ...string) {
	t.Helper()
	go func() { _, _ = io.WriteString(c, text) }()
	in := bufio.NewReader(c)
	for _, start := range starts {
		line, err := in.ReadString('\n')
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(line, start), "want %q, got %.80q", start, line)
	}
}

func TestOpenTransactionsShareOneLimit(t *testing.T) {
	d, ln := openIdle(t)
	d.limits.Shared.Limit = 200_000
	three, other := "MULTI\r\n"+strings.Repeat(echo(60_000), 3), ln.dial()
	for end, replies := range map[string][]string{
		"DISCARD": {"+OK"}, "RESET": {"+RESET"}, "NONSENSE": {"-ERR"}, "EXEC now": {"-EXECABORT"}, "QUIT": {"+OK"},
		"EXEC": {"*3", "$", "x", "$", "x", "$", "x"},
	} {
		holder := ln.dial()
		exchange(t, holder, three, "+OK", "+QUEUED", "+QUEUED", "+QUEUED")
		exchange(t, other, three+"EXEC\r\n", "+OK", "+QUEUED", "-"+errNoRoom, "+QUEUED", "-EXECABORT")
		exchange(t, other, "MULTI\r\n"+echo(60_000)+"EXEC\r\n", "+OK", "+QUEUED", "*1", "$60000", "x")
		exchange(t, holder, end+"\r\n", replies...)
		require.Eventually(t, func() bool { return d.limits.Shared.Used() == 0 }, patience, time.Millisecond, end)
	}
}

func TestPartlyReadCommandsShareOneLimit(t *testing.T) {
	d, ln := openIdle(t)
	d.limits.Shared.Limit = 1<<20 + 1000
	large, holder, other := echo(900_000), ln.dial(), ln.dial()
	_, err := io.WriteString(holder, large[:800_000])
	require.NoError(t, err)

	manyWords := "*50001\r\n$3\r\nDEL\r\n" + strings.Repeat("$1\r\nk\r\n", 50_000)
	exchange(t, other, large+manyWords+echo(60_000), "-"+errNoRoom, "-"+errNoRoom, "$60000", "x")
	exchange(t, other, "MULTI\r\n"+large+"EXEC\r\n", "+OK", "-"+errNoRoom, "-EXECABORT")

	require.NoError(t, holder.Close())
	require.Eventually(t, func() bool { return d.limits.Shared.Used() == 0 }, patience, time.Millisecond)
	exchange(t, other, large, "$900000", "x")
	require.Eventually(t, func() bool { return d.limits.Shared.Used() == 0 }, patience, time.Millisecond)
}

func TestAFullTrackingTableInvalidatesAndManyPushesBecomeOne(t *testing.T) {
	d, _ := openIdle(t)
	c := newConn(d, nil, 1)
	s := &subscriber{conn: c, keys: map[string]struct{}{}}
	d.tracker.limit = 10_000
	// No reply has been sent, so no push is due.
	for i := range 100 {
		d.tracker.note(s, strconv.Itoa(i), 1, state{})
	}
	assert.LessOrEqual(t, d.tracker.size, d.tracker.limit)
	assert.Equal(t, 100, len(s.keys)+len(c.outbox.pushes), "each key is tracked or invalidated")

	c.invalidate(strings.Repeat("k", maxPushBytes), readings{7, 7})
	assert.Equal(t, []push{{all: true, readings: readings{1, 7}}}, c.outbox.pushes)
	d.tracker.leave(s)
}

func TestPatternsMatchAsInRedis(t *testing.T) {
	for _, c := range []struct {
		pattern, key string
		fits         bool
	}{
		{"*", "", true}, {"a*c", "abbc", true}, {"a*c", "abcd", false}, {"a?c", "abc", true}, {"a?", "a", false},
		{"[a-c]x", "bx", true}, {"[c-a]", "b", true}, {"[^a]", "a", false}, {"[ab", "b", true}, {`[\]]`, "]", true},
		{`\*`, "*", true}, {`\*`, "a", false}, {`a\`, `a\`, true}, {"[]", "a", false},
		{strings.Repeat("a*", 100) + "b", strings.Repeat("a", 4000), false},
	} {
		assert.Equal(t, c.fits, match(c.pattern, c.key), "%.20q on %.20q", c.pattern, c.key)
	}
}

func TestTheDocsNameEveryCommand(t *testing.T) {
	page, err := os.ReadFile("../../../docs/redis.md")
	require.NoError(t, err)
	for name := range newTable(commands()).byName {
		word := strings.ToUpper(name[strings.IndexByte(name, '|')+1:])
		assert.True(t, strings.Contains(string(page), "`"+word), "the page lacks %s", name)
	}
}
