package client

import (
	"context"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func TestNewExplainsBadURLsAndOptions(t *testing.T) {
	url := startPeer(t, silent).url
	for want, tc := range map[string]struct {
		urls []string
		opts Options
	}{
		"no API URL":           {},
		"begin with tcp://":    {urls: []string{url, strings.TrimPrefix(url, "tcp://")}},
		"port 0":               {urls: []string{"tcp://127.0.0.1:0"}},
		"the limit is 1024":    {urls: make([]string, maxPeers+1)},
		"Options.Timeout is -": {urls: []string{url}, opts: Options{Timeout: -1}},
		"Options.HedgeAfter":   {urls: []string{url}, opts: Options{HedgeAfter: -1}},
		"Options.MaxValue is":  {urls: []string{url}, opts: Options{MaxValue: -1}},
	} {
		_, err := New(tc.urls, tc.opts)
		assert.ErrorContains(t, err, want)
	}
}

func TestGetRightAfterNewReturnsTheWholeEntry(t *testing.T) {
	c := open(t, Options{}, startPeer(t, says(wire.Reply{
		Type: wire.ReplyValue, Value: []byte("v"), ContentType: "text/plain", Fetched: 1000, Expires: 2000, Term: 7, Stale: true,
	})))
	entry, err := c.Get(t.Context(), "k")
	require.NoError(t, err)
	assert.Equal(t, Entry{
		Value: []byte("v"), ContentType: "text/plain", Fetched: time.UnixMilli(1000), Expires: time.UnixMilli(2000), Term: 7, Stale: true,
	}, entry)
}

func TestReadOptionsReachThePeer(t *testing.T) {
	for want, opt := range map[wire.Read]ReadOption{
		{After: math.MaxInt64}: Fresh(),
		{After: 1234}:          ExpiringAfter(time.UnixMilli(1234)),
		{Peek: true}:           Peek(),
	} {
		c := open(t, Options{}, startPeer(t, func(s *session, req wire.Request) {
			assert.Equal(t, want, req.Read)
			s.send(req.ID, value("v"))
		}))
		_, err := c.Get(t.Context(), "k", opt)
		assert.NoError(t, err)
	}
}

func TestPeersRefusalsAreTypedErrors(t *testing.T) {
	for want, reply := range map[wire.Code]wire.Reply{
		ErrNotFound:     {Type: wire.ReplyNotFound},
		ErrSourceFailed: wire.ErrorReply(ErrSourceFailed),
		ErrOverloaded:   wire.ErrorReply(ErrOverloaded),
		ErrUnauthorized: wire.ErrorReply(ErrUnauthorized),
		ErrBadRequest:   {Type: wire.ReplyOK},
	} {
		_, err := open(t, Options{}, startPeer(t, says(reply))).Get(t.Context(), "k")
		assert.ErrorIs(t, err, want)
	}
}

func TestKeyOverTheLimitIsRefusedWithoutAskingAPeer(t *testing.T) {
	_, err := open(t, Options{}, startPeer(t, silent)).Get(t.Context(), strings.Repeat("k", wire.MaxKey+1))
	assert.ErrorIs(t, err, ErrTooLarge)
}

func TestValueOverMaxValueIsTooLargeAndSparesTheConnection(t *testing.T) {
	p := startPeer(t, func(s *session, req wire.Request) {
		size, _ := strconv.Atoi(req.Key)
		s.send(req.ID, wire.Reply{Type: wire.ReplyValue, Value: make([]byte, size)})
	})
	c := connect(t, Options{MaxValue: 100}, p)
	connection := c.peers.All()[0].(*link).state.Load()
	for size, want := range map[string]error{"100": nil, "101": ErrTooLarge, "300000": ErrTooLarge} {
		_, err := c.Get(t.Context(), size)
		assert.ErrorIs(t, err, want)
	}
	assert.Same(t, connection, c.peers.All()[0].(*link).state.Load())
}

func TestConcurrentCallersEachGetTheirOwnValue(t *testing.T) {
	echo := func(s *session, req wire.Request) { s.send(req.ID, value(req.Key)) }
	c := open(t, Options{}, startPeer(t, echo), startPeer(t, echo))
	var callers sync.WaitGroup
	for i := range 64 {
		callers.Go(func() {
			for j := range 50 {
				key := strconv.Itoa(50*i + j)
				entry, err := c.Get(t.Context(), key)
				assert.NoError(t, err)
				assert.Equal(t, key, string(entry.Value))
			}
		})
	}
	callers.Wait()
}

func TestContextEndsAWaitingGet(t *testing.T) {
	p := startPeer(t, silent)
	c := open(t, Options{}, p)

	ctx, cancel := context.WithCancel(t.Context())
	done := getLater(ctx, c)
	eventually(t, func() bool { return p.gets.Load() > 0 })
	cancel()
	assert.Equal(t, context.Canceled, <-done)

	ctx, cancel = context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	err := <-getLater(ctx, c)
	assert.ErrorIs(t, err, ErrTimeout)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestCloseEndsRequestsInFlightAndLaterOnes(t *testing.T) {
	p := startPeer(t, says(wire.Reply{Type: wire.ReplyKeepAlive}))
	c := open(t, Options{DiscoveryInterval: time.Hour}, p)
	first, second := getLater(t.Context(), c), getLater(t.Context(), c)
	eventually(t, func() bool { return p.gets.Load() >= 2 })

	require.NoError(t, c.Close())
	assert.ErrorIs(t, <-first, ErrClosed)
	assert.ErrorIs(t, <-second, ErrClosed)
	assert.ErrorIs(t, <-getLater(t.Context(), c), ErrClosed)
	assert.NoError(t, c.Close())
}
