package zmq

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// refuser is a link that shows each refusal among its messages.
type refuser struct{ *link }

func (r refuser) TooLarge(frames [][]byte) { r.Message(append(message("too large"), frames...)) }

func connectRefuser(t *testing.T, socketType string) (rawPeer, *link) {
	t.Helper()
	ls := newLinks()
	addr := serve(t, Options{MaxMessage: 100, MaxFrames: 3}, func(c *Conn) Handler { return refuser{ls.start(c).(*link)} })
	return dialRaw(t, addr).as(socketType), receive(t, ls)
}

func TestARefuserGetsTheFramesThatFitAndThenTheNextMessage(t *testing.T) {
	long := strings.Repeat("v", 1<<20)
	p, l := connectRefuser(t, "DEALER")
	for name, tc := range map[string]struct {
		stream []byte
		fit    []string
	}{
		"one byte too many":       {encode("id", long[:99]), []string{"id"}},
		"a frame of many buffers": {encode("id", "k", long), []string{"id", "k"}},
		"frames after that one":   {encode("id", long, "", long, ""), []string{"id"}},
		"too many frames":         {encode("id", "a", "b", "", "c"), []string{"id", "a", "b"}},
		"a command among them":    {slices.Concat(frame(1, "id"), frame(1, long), command("\x05OTHER"), frame(0, "z")), []string{"id"}},
	} {
		p.send(tc.stream, encode("next"))
		assert.Equal(t, message(append([]string{"too large"}, tc.fit...)...), receive(t, l.messages), name)
		assert.Equal(t, message("next"), receive(t, l.messages), name)
	}
}

func TestARefuserIsNotGivenTheDelimiterOfAREQSocket(t *testing.T) {
	p, l := connectRefuser(t, "REQ")
	p.send(encode("", "id", strings.Repeat("v", 100)))
	assert.Equal(t, message("too large", "id"), receive(t, l.messages))
}

func TestWhatCannotBeAnsweredOrSkippedClosesEvenARefusersConnection(t *testing.T) {
	long := strings.Repeat("v", 101)
	for name, tc := range map[string]struct {
		socketType string
		stream     []byte
	}{
		"no frame fits":           {"DEALER", encode(long)},
		"only the delimiter fits": {"REQ", encode("", long)},
		"a terabyte":              {"DEALER", slices.Concat(frame(1, "id"), announce(0, 1<<40))},
		"the largest size, later": {"DEALER", slices.Concat(frame(1, "id"), frame(1, long), announce(0, math.MaxUint64))},
	} {
		t.Run(name, func(t *testing.T) {
			p, l := connectRefuser(t, tc.socketType)
			p.send(tc.stream)
			assert.Error(t, receive(t, l.closed))
			assert.Empty(t, l.messages)
			p.expectHangUp()
		})
	}
}

func TestAMessageCutShortWhileItIsSkippedIsNotRefused(t *testing.T) {
	p, l := connectRefuser(t, "DEALER")
	p.send(frame(1, "id"), announce(0, 1000), []byte("half"))
	assert.NoError(t, p.Close())
	assert.Error(t, receive(t, l.closed))
	assert.Empty(t, l.messages)
}
