package zmq

import (
	"bytes"
	"context"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// jamSize is more than any kernel buffers for a connection that is not read.
const jamSize = 64 << 20

// jam fills the queue of a connection whose remote end is not reading, and
// returns how many bytes that end must read to clear it.
func jam(t *testing.T, c *Conn) int64 {
	t.Helper()
	const size = 1 << 20
	require.NoError(t, c.Send(slices.Repeat([][]byte{make([]byte, size)}, jamSize/size)))
	require.ErrorIs(t, c.Send(message("more")), ErrFull)
	return jamSize + jamSize/size*longHeader
}

func TestFramesOfEverySizeArriveIntact(t *testing.T) {
	_, ls := dial(t, serveEcho(t, Options{}), Options{})
	l := receive(t, ls)
	noise := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, size := range []int{0, 1, 255, 256, minReadBuffer, largeFrame - 1, largeFrame, maxReadBuffer + 1, maxPiece + 1, len(noise)} {
		sent := [][]byte{{}, noise[:size], []byte("tail")}
		require.NoError(t, l.SendWait(t.Context(), sent))
		assert.True(t, slices.EqualFunc(sent, receive(t, l.messages), bytes.Equal), "size %d", size)
	}
}

func TestConcurrentSendersAndHeartbeatsNeverTearOrReorderAMessage(t *testing.T) {
	const senders, each = 8, 200
	opts := Options{MaxQueue: 100 << 10, Heartbeat: time.Millisecond}
	_, ls := dial(t, serveEcho(t, opts), opts)
	l := receive(t, ls)
	numbered := func(sender byte, n int) [][]byte {
		size := []int{3, 300, 3000, largeFrame + 3}[n%4]
		return [][]byte{{sender}, []byte(strconv.Itoa(n)), bytes.Repeat([]byte{sender}, size)}
	}
	var running sync.WaitGroup
	for sender := range byte(senders) {
		running.Go(func() {
			for n := range each {
				assert.NoError(t, l.SendWait(t.Context(), numbered(sender, n)))
			}
		})
	}
	var next [senders]int
	for range senders * each {
		got := receive(t, l.messages)
		sender := got[0][0]
		require.True(t, slices.EqualFunc(numbered(sender, next[sender]), got, bytes.Equal))
		next[sender]++
	}
	running.Wait()
}

func TestAReplyThatTheSocketTakesOnlyInPartIsFinished(t *testing.T) {
	ln := wrappingListener{listen(t), func(nc net.Conn) net.Conn {
		assert.NoError(t, nc.(*net.TCPConn).SetWriteBuffer(64<<10))
		return nc
	}}
	t.Cleanup(Serve(ln, Options{}, echo).Close)
	p := dialRaw(t, ln.Addr().String()).as("DEALER")
	request := encode(slices.Repeat([]string{strings.Repeat("v", largeFrame-1)}, 60)...)
	p.send(request)
	p.expect(request)
	p.expectEcho()
}

func TestSmallFramesMayBeReusedOnceSendReturns(t *testing.T) {
	p, l := connectRaw(t, Options{})
	scratch := message("a")
	for range 3 {
		require.NoError(t, l.Send(scratch))
		scratch[0][0]++
	}
	p.expect(encode("a"), encode("b"), encode("c"))
}

func TestAHandlerMayKeepAndAppendToItsFrames(t *testing.T) {
	p, l := connectRaw(t, Options{})
	p.send(encode("a", "b"))
	kept := receive(t, l.messages)
	kept[0] = append(kept[0], '!')
	p.send(encode("c", "d"))
	receive(t, l.messages)
	assert.Equal(t, message("a!", "b"), kept)
}

func TestAMessageWithoutFramesIsRefused(t *testing.T) {
	_, l := connectRaw(t, Options{})
	assert.ErrorIs(t, l.Send(nil), errNoFrames)
	assert.ErrorIs(t, l.SendWait(t.Context(), nil), errNoFrames)
}

func TestTheDelimiterOfAREQSocketIsTakenOffAndPutBack(t *testing.T) {
	ls := newLinks()
	p := dialRaw(t, serve(t, Options{MaxFrames: 2}, ls.start)).as("REQ")
	l := receive(t, ls)
	p.send(encode("", "id", "question"))
	assert.Equal(t, message("id", "question"), receive(t, l.messages))
	require.NoError(t, l.Send(message("id", "answer")))
	p.expect(encode("", "id", "answer"))

	p.send(encode("no", "delimiter"))
	assert.ErrorIs(t, receive(t, l.closed), errProtocol)
}

func TestTheEmptyFirstFrameOfADealerIsKept(t *testing.T) {
	p, l := connectRaw(t, Options{})
	p.send(encode("", "question"))
	assert.Equal(t, message("", "question"), receive(t, l.messages))
}

func TestAPingIsAnsweredWithItsContextAndOtherCommandsAreSkipped(t *testing.T) {
	p, l := connectRaw(t, Options{Heartbeat: time.Hour})
	p.send(command("\x09SUBSCRIBEx"), command(""), command("\x04PING"), frame(1, "a"), command("\x04PING\x00\x05context"), frame(0, "b"))
	p.expect(command("\x04PONGcontext"))
	assert.Equal(t, message("a", "b"), receive(t, l.messages))
}

func TestAPingStuckBehindALongMessageIsAnsweredAnyway(t *testing.T) {
	p, _ := connectRaw(t, Options{Heartbeat: time.Nanosecond})
	p.send(command("\x04PING\x00\x00"), announce(0, 1000))
	for range 5 {
		p.expect(command("\x04PONG"))
		p.send([]byte("v"))
	}
}

func TestAHeaderPastALimitClosesTheConnectionBeforeItsBodyArrives(t *testing.T) {
	full := strings.Repeat("v", 100)
	for name, tc := range map[string]struct {
		stream []byte
		want   error
	}{
		"one byte too many":  {announce(0, 101), errTooLarge},
		"a terabyte":         {announce(0, 1<<40), errTooLarge},
		"the largest size":   {slices.Concat(frame(1, "a"), announce(0, math.MaxUint64)), errTooLarge},
		"frames that add up": {slices.Concat(frame(1, full), announce(0, 1)), errTooLarge},
		"too many frames":    {encode("", "", "", ""), errTooLarge},
		"a large command":    {announce(4, maxCommand+1), errTooLarge},
		"a command in parts": {frame(5, "\x04PING"), errProtocol},
		"reserved flags":     {frame(8, ""), errProtocol},
	} {
		t.Run(name, func(t *testing.T) {
			p, l := connectRaw(t, Options{MaxMessage: 100, MaxFrames: 3})
			p.send(encode("", full, ""), tc.stream)
			assert.Equal(t, message("", full, ""), receive(t, l.messages), "a message at both limits")
			assert.ErrorIs(t, receive(t, l.closed), tc.want)
			assert.Empty(t, l.messages)
			p.expectHangUp()
		})
	}
}

func TestSilenceInMidMessageClosesTheConnectionAndDeliversNoPart(t *testing.T) {
	t.Parallel()
	p, l := connectRaw(t, Options{Silence: time.Second})
	p.send(frame(1, "half"), announce(0, 10), []byte("of it"))
	assert.ErrorIs(t, receive(t, l.closed), errSilent)
	assert.Empty(t, l.messages)
	p.expectHangUp()
}

func TestAMessageSurvivesTheReadBufferShrinkingInMidHeader(t *testing.T) {
	t.Parallel()
	p, l := connectRaw(t, Options{})
	value := strings.Repeat("v", 4*minReadBuffer)
	stream := encode(value, value)
	cut := len(stream)/2 + 3
	p.send(stream[:cut])
	<-time.After(shrinkAfter + 200*time.Millisecond) // the pause is the input under test
	p.send(stream[cut:])
	assert.Equal(t, message(value, value), receive(t, l.messages))
}

func TestTimeSpentInTheHandlerIsNotSilence(t *testing.T) {
	t.Parallel()
	const silence = time.Second
	p := dialRaw(t, serve(t, Options{Silence: silence}, func(c *Conn) Handler {
		return onMessage(func(frames [][]byte) {
			if string(frames[0]) == "slow" {
				<-time.After(silence + 100*time.Millisecond)
			}
			_ = c.Send(frames)
		})
	})).as("DEALER")
	p.send(encode("slow"))
	p.expect(encode("slow"))
	p.expectEcho()
}

func TestSendWaitWaitsForRoomInAFullQueue(t *testing.T) {
	p, l := connectRaw(t, Options{MaxQueue: 1000})
	queued := jam(t, l.Conn)

	brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, l.SendWait(brief, message("dropped")), context.DeadlineExceeded)

	sent := make(chan error)
	go func() { sent <- l.SendWait(t.Context(), message("last")) }()
	_, err := io.CopyN(io.Discard, p, queued)
	require.NoError(t, err)
	assert.NoError(t, receive(t, sent))
	p.expect(encode("last"))
}

func TestClosingReleasesSendersAndGivesUpOnAStuckQueue(t *testing.T) {
	ln, ls := listen(t), newLinks()
	r := Serve(ln, Options{Timeout: time.Hour}, ls.start)
	dialRaw(t, ln.Addr().String()).as("DEALER")
	l := receive(t, ls)
	jam(t, l.Conn)
	sent := make(chan error)
	go func() { sent <- l.SendWait(t.Context(), message("waiting")) }()

	r.Close()
	assert.ErrorIs(t, receive(t, sent), ErrClosed)
	assert.ErrorIs(t, l.Send(message("late")), ErrClosed)
}

func TestAWriteThatMakesNoProgressClosesTheConnection(t *testing.T) {
	t.Parallel()
	nc, remote := net.Pipe()
	defer remote.Close()
	c := newConn(nc, "DEALER", Options{Timeout: 20 * time.Millisecond}.withDefaults(), new(batchPool))
	require.NoError(t, c.Send(message("unread")))
	ls := newLinks()
	c.run(t.Context(), ls.start)
	assert.ErrorIs(t, receive(t, receive(t, ls).closed), os.ErrDeadlineExceeded)
}

func TestAHandlerThatClosesGetsItsLastWordOutAndNoMoreMessages(t *testing.T) {
	var calls atomic.Int64
	p := dialRaw(t, serve(t, Options{}, func(c *Conn) Handler {
		return onMessage(func([][]byte) {
			calls.Add(1)
			_ = c.Send(message("refused"))
			c.Close()
		})
	})).as("DEALER")
	p.send(bytes.Repeat(encode("request"), 1000))
	rest, err := io.ReadAll(p)
	require.NoError(t, err, "unread requests must not cause a reset")
	assert.Equal(t, encode("refused"), rest)
	assert.EqualValues(t, 1, calls.Load())
}

func TestAReplyInABurstIsWrittenEvenIfTheHandlerThenBlocks(t *testing.T) {
	p := dialRaw(t, serve(t, Options{}, func(c *Conn) Handler {
		return onMessage(func(frames [][]byte) {
			_ = c.Send(frames)
			<-t.Context().Done()
		})
	})).as("DEALER")
	p.send(encode("first"), encode("second"))
	p.expect(encode("first"))
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

func TestRepliesToABurstLeaveInOneWrite(t *testing.T) {
	var writes atomic.Int64
	ln := wrappingListener{listen(t), func(nc net.Conn) net.Conn { return countingConn{nc, &writes} }}
	t.Cleanup(Serve(ln, Options{}, echo).Close)
	p := dialRaw(t, ln.Addr().String()).as("DEALER")
	burst := bytes.Repeat(encode("id", "key"), 64)

	// A stall of the machine rightly splits a burst, so take the best of several.
	fewest := int64(math.MaxInt64)
	for range 20 {
		writes.Store(0)
		p.send(burst)
		p.expect(burst)
		fewest = min(fewest, writes.Load())
	}
	assert.EqualValues(t, 1, fewest)
}
