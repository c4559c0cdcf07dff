package zmq

import (
	"io"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestADealerReconnectsEachTimeItsConnectionIsLost(t *testing.T) {
	ln := listen(t)
	_, ls := dial(t, ln.Addr().String(), Options{Heartbeat: time.Hour})
	for range 3 {
		p := acceptRaw(t, ln).as("ROUTER")
		l := receive(t, ls)
		assert.Equal(t, ln.Addr().String(), l.RemoteAddr().String())
		require.NoError(t, l.Send(message("hello")))
		p.expect(command("\x04PING\x00\x00"), encode("hello"))
		require.NoError(t, p.Close())
		assert.ErrorIs(t, receive(t, l.closed), io.EOF)
		assert.ErrorIs(t, l.Send(message("lost")), ErrClosed, "a message is never dropped in silence")
	}
}

func TestADealerReportsEachFailureAndKeepsTrying(t *testing.T) {
	for name, addr := range map[string]string{"refused": "127.0.0.1:0", "malformed": "no port"} {
		t.Run(name, func(t *testing.T) {
			failures := make(chan error, 8)
			d := Dial(addr, Options{}, echo, func(err error) { offer(failures, err) })
			defer d.Close()
			for range 3 {
				assert.ErrorContains(t, receive(t, failures), addr)
			}
		})
	}
}

func TestADealerSurvivesABadHandshake(t *testing.T) {
	ln, ls, failures := listen(t), newLinks(), make(chan error, 1)
	d := Dial(ln.Addr().String(), Options{Silence: patience}, ls.start, func(err error) { offer(failures, err) })
	defer d.Close()
	acceptRaw(t, ln).send(greeting(), announce(4, 1<<40))
	assert.ErrorIs(t, receive(t, failures), errTooLarge)
	defer acceptRaw(t, ln).as("ROUTER").Close()
	receive(t, ls)
}

func TestADealerGivesUpOnAHandshakeAfterFourSilentHeartbeats(t *testing.T) {
	failures := make(chan error, 1)
	opts := Options{Heartbeat: 10 * time.Millisecond, Timeout: time.Hour}
	d := Dial(listen(t).Addr().String(), opts, echo, func(err error) { offer(failures, err) })
	defer d.Close()
	assert.ErrorIs(t, receive(t, failures), os.ErrDeadlineExceeded)
}

func TestADealerLeavesALinkThatFallsSilent(t *testing.T) {
	t.Parallel()
	ln := listen(t)
	_, ls := dial(t, ln.Addr().String(), Options{Heartbeat: 10 * time.Millisecond, Silence: time.Second})
	p := acceptRaw(t, ln).as("ROUTER")
	p.expect(command("\x04PING\x00\x00"), command("\x04PING\x00\x00"))
	assert.ErrorIs(t, receive(t, receive(t, ls).closed), errSilent)
	acceptRaw(t, ln)
}

func TestHeartbeatsKeepAnIdleLinkOpen(t *testing.T) {
	t.Parallel()
	opts := Options{Heartbeat: 20 * time.Millisecond, Silence: time.Second}
	_, ls := dial(t, serveEcho(t, opts), opts)
	l := receive(t, ls)
	select {
	case err := <-l.closed:
		assert.Fail(t, "the link closed", err)
	case <-time.After(opts.Silence * 3 / 2):
		assert.Empty(t, l.messages)
	}
}

func TestConnectionsThatDieAtOnceDoNotResetTheBackoff(t *testing.T) {
	t.Parallel()
	addr := serve(t, Options{}, func(c *Conn) Handler {
		c.Close()
		return echo(c)
	})
	began := time.Now()
	_, ls := dial(t, addr, Options{})
	for range 6 {
		receive(t, ls)
	}
	assert.GreaterOrEqual(t, time.Since(began), (1+2+4+8+16)*minBackoff/2)
}

func TestRedialCutsTheBackoffShort(t *testing.T) {
	failures := make(chan error, 1)
	d := Dial("127.0.0.1:0", Options{}, echo, func(err error) { offer(failures, err) })
	defer d.Close()
	began := time.Now()
	for range 50 { // over 22 s of back-off
		require.Error(t, receive(t, failures))
		d.Redial()
	}
	assert.Less(t, time.Since(began), patience)
}

func TestClosingADealerInMidHandshakeIsNoFailure(t *testing.T) {
	ln := listen(t)
	var failures atomic.Int64
	d := Dial(ln.Addr().String(), Options{Timeout: time.Hour, Silence: time.Hour}, echo, func(error) { failures.Add(1) })
	p := acceptRaw(t, ln)
	p.read(64)
	d.Close()
	p.expectHangUp()
	assert.Zero(t, failures.Load())
}

func TestClosingADealerFlushesItsQueue(t *testing.T) {
	accepted := newLinks()
	_, port, err := net.SplitHostPort(serve(t, Options{}, accepted.start))
	require.NoError(t, err)
	d, ls := dial(t, net.JoinHostPort("localhost", port), Options{})
	l := receive(t, ls)
	require.NoError(t, l.Send(message("goodbye")))
	d.Close()
	assert.ErrorIs(t, receive(t, l.closed), ErrClosed)
	assert.Equal(t, message("goodbye"), receive(t, receive(t, accepted).messages))
}

func TestBackoffDoublesUpToASecondWithJitter(t *testing.T) {
	var b backoff
	for _, ms := range []int{20, 40, 80, 160, 320, 640, 1000, 1000} {
		ceiling := time.Duration(ms) * time.Millisecond
		wait := b.next()
		assert.LessOrEqual(t, wait, ceiling)
		assert.Greater(t, wait, ceiling/2)
	}
	b.reset()
	assert.LessOrEqual(t, b.next(), minBackoff)
}
