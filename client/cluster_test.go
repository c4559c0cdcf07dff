package client

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func TestStatusComesFromAPeerThatHasOne(t *testing.T) {
	want := Status{
		Cluster: "c", Epoch: 3, Replicas: AllReplicas,
		Members: []Member{{ID: "a", State: Online, Keys: new(int64(7))}}, Pins: []Pin{{First: 1, Last: 2, To: "a"}},
	}
	c := connect(t, Options{}, startPeer(t, redirects("")), startPeer(t, func(s *session, req wire.Request) {
		assert.Equal(t, wire.OpStatus, req.Op)
		s.send(req.ID, wire.Reply{Type: wire.ReplyKeepAlive})
		s.send(req.ID, wire.Reply{Type: wire.ReplyStatus, Status: &want})
	}))
	got, err := c.Status(t.Context())
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestReconfigureHandsOverTheChange(t *testing.T) {
	change := Change{Kind: ChangeRemove, ID: "a", Force: true}
	c := open(t, Options{}, startPeer(t, func(s *session, req wire.Request) {
		assert.Equal(t, &change, req.Change)
		confirms(s, req)
	}))
	assert.NoError(t, c.Reconfigure(t.Context(), change))
}

func TestStatusAndReconfigureReportRefusals(t *testing.T) {
	for want, reply := range map[wire.Code]wire.Reply{
		ErrUnauthorized: wire.ErrorReply(ErrUnauthorized),
		ErrBadRequest:   value("v"),
	} {
		c := open(t, Options{}, startPeer(t, says(reply)))
		_, err := c.Status(t.Context())
		assert.ErrorIs(t, err, want)
		assert.ErrorIs(t, c.Reconfigure(t.Context(), Change{Kind: ChangeRecover}), want)
	}
}
