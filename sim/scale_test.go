package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// traffic returns the messages that one fetch costs, and what each peer sends in a second when idle.
func traffic(t *testing.T, peers, replicas int) (perFetch, idleMessages, idleBytes int) {
	s := newScript("traffic")
	w := s.w
	w.tracing, w.setup.names, w.setup.replicas = false, nil, replicas
	for i := range peers {
		w.setup.names = append(w.setup.names, fmt.Sprintf("tcp://10.0.%d.%d:6000", i/250, i%250))
	}
	s.startCluster()

	const idle = 4
	var encoder wire.Encoder
	w.net.intercept = func(from, to *peer, msg wire.Message, _ func()) bool {
		idleMessages++
		for _, frame := range encoder.Envelope(wire.Envelope{Target: to.name, Sender: from.name, Epoch: 1, Message: msg}) {
			idleBytes += 2 + len(frame)
		}
		return false
	}
	w.runUntil(w.now+idle*time.Second, nil)

	w.net.intercept = func(_, _ *peer, msg wire.Message, _ func()) bool {
		if describeMessage(msg).key == "k" {
			perFetch++
		}
		return false
	}
	w.source = source{least: 10 * time.Millisecond, most: 10 * time.Millisecond}
	r := &request{Request: freshRead("k"), timeout: patient}
	w.askPeer(w.peers[w.replicas("k").Replicas[0]], r)
	w.runUntil(w.now+time.Second, nil)
	require.Nil(t, w.violation)
	require.Equal(t, wire.ReplyValue, r.reply.Type)
	return perFetch, idleMessages / idle / peers, idleBytes / idle / peers
}

func TestAFetchCostsTheSameMessagesInAClusterOfAnySize(t *testing.T) {
	t.Parallel()
	const replicas = 3
	for _, peers := range []int{5, 50, 500} {
		perFetch, messages, bytes := traffic(t, peers, replicas)
		t.Logf("%d peers: %d messages a fetch; when idle, %d messages and %d bytes a second from each", peers, perFetch, messages, bytes)
		// QUESTION, ANSWER, UPDATE, ACK and RELEASE, with each other replica.
		assert.Equal(t, 5*(replicas-1), perFetch)
	}
}
