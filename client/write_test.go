package client

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/wire"
)

func confirms(s *session, req wire.Request) {
	reply := wire.Reply{Type: wire.ReplyOK}
	if req.Op == wire.OpBatch {
		reply = wire.Reply{Type: wire.ReplyBatch, Batch: []wire.Reply{reply, reply}}
	}
	s.send(req.ID, reply)
}

// eachWrite runs a test for every kind of write, with a first peer that follows
// a script and a second that confirms.
func eachWrite(t *testing.T, name string, first script, test func(t *testing.T, err error, first, second *fakePeer)) {
	for kind, write := range map[string]func(context.Context, *CacheClient) error{
		"Set":        func(ctx context.Context, c *CacheClient) error { return c.Set(ctx, "k", nil) },
		"Delete":     func(ctx context.Context, c *CacheClient) error { return c.Delete(ctx, "k") },
		"MarkStale":  func(ctx context.Context, c *CacheClient) error { return c.MarkStale(ctx, "k") },
		"Invalidate": func(ctx context.Context, c *CacheClient) error { return c.Invalidate(ctx, "tag") },
		"Flush":      func(ctx context.Context, c *CacheClient) error { return c.Flush(ctx, "") },
		"SetMany": func(ctx context.Context, c *CacheClient) error {
			return c.SetMany(ctx, []Item{{Key: "a"}, {Key: "b"}})[1]
		},
		"DeleteMany": func(ctx context.Context, c *CacheClient) error { return c.DeleteMany(ctx, []string{"a", "b"})[1] },
		"Reconfigure": func(ctx context.Context, c *CacheClient) error {
			return c.Reconfigure(ctx, Change{Kind: ChangeLeave, ID: "a"})
		},
	} {
		t.Run(name+"/"+kind, func(t *testing.T) {
			a, b := startPeer(t, first), startPeer(t, confirms)
			test(t, write(t.Context(), connect(t, Options{Timeout: patience}, a, b)), a, b)
		})
	}
}

func TestWriteThatAPeerMayHaveTakenIsNeverSentAgain(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]script{
		"hanging up":            func(s *session, _ wire.Request) { s.conn.Close() },
		"a missed level":        says(wire.ErrorReply(wire.Unconfirmed(ErrNoQuorum))),
		"closing in its course": says(wire.ErrorReply(wire.Unconfirmed(ErrClosed))),
		"a malformed reply":     func(s *session, req wire.Request) { _ = s.conn.Send([][]byte{req.ID, []byte("~")}) },
		"an oversized reply": func(s *session, req wire.Request) {
			_ = s.conn.Send(append([][]byte{req.ID}, make([][]byte, wire.MaxFrames)...))
		},
	} {
		eachWrite(t, name, script, func(t *testing.T, err error, first, second *fakePeer) {
			assert.ErrorIs(t, err, ErrUnconfirmed)
			assert.EqualValues(t, 1, first.gets.Load())
			assert.Zero(t, second.gets.Load())
		})
	}
}

func TestWriteMovesOnFromAPeerThatHasNotTakenIt(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]script{
		"SEEOTHER":   redirects(""),
		"overloaded": says(wire.ErrorReply(ErrOverloaded)),
		"closed":     says(wire.ErrorReply(ErrClosed)),
	} {
		eachWrite(t, name, script, func(t *testing.T, err error, first, second *fakePeer) {
			assert.NoError(t, err)
			assert.EqualValues(t, 1, first.gets.Load())
			assert.EqualValues(t, 1, second.gets.Load())
		})
	}
}
