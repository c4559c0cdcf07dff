package wire_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func frames(texts ...string) [][]byte {
	out := make([][]byte, len(texts))
	for i, s := range texts {
		out[i] = []byte(s)
	}
	return out
}

func texts(frames [][]byte) []string {
	out := make([]string, len(frames))
	for i, f := range frames {
		out[i] = string(f)
	}
	return out
}

type layout[T any] struct {
	message T
	frames  []string
}

func peerLayouts() []layout[wire.Message] {
	return []layout[wire.Message]{
		{&wire.Question{Key: "k", Term: 0x0102, Round: 1}, []string{"Q", "k", "\x02\x01", "\x01", "\x00"}},
		{
			&wire.Answer{Key: "k", Term: 9, Expires: 8, Vote: true, ForTerm: 7, ForRound: 6, Version: 5},
			[]string{"A", "k", "\x09", "\x08", "\x01", "\x07", "\x06", "\x05"},
		},
		{&wire.Answer{Key: "k"}, []string{"A", "k", "\x00", "\x00", "", "\x00", "\x00", "\x00"}},
		{&wire.Announce{Key: "k", Term: 4, Expires: 3, Round: 2, Version: 1}, []string{"!", "k", "\x04", "\x03", "\x02", "\x01"}},
		{&wire.EntryReq{Key: "\x00\xff"}, []string{"E", "\x00\xff"}},
		{
			&wire.Update{Key: "k", Result: true, Record: &wire.Record{
				Version: 3, Expires: 2, Fetched: 1, Value: []byte("v"), ContentType: "c", ETag: "e", Tags: []string{"a", "", "bc"},
			}},
			[]string{"=", "k", "\x03", "\x02", "v", "\x00", "\x01", "c", "e", "\x01a\x00\x02bc", "\x01", ""},
		},
		{
			&wire.Failure{Key: "k", Term: 1, Backoff: time.Second, Count: 2, Error: wire.Error{Code: wire.ErrTimeout, Message: "m"}},
			[]string{"X", "k", "\x01", "\xe8\x03", "\x02", "timeout", "m"},
		},
		{&wire.Ack{Key: "k", Term: math.MaxInt64}, []string{"K", "k", "\xff\xff\xff\xff\xff\xff\xff\x7f"}},
		{&wire.Release{Key: "k", Term: 1}, []string{"R", "k", "\x01"}},
		{&wire.Ping{Term: 1}, []string{".", "\x01"}},
		{&wire.Pong{Term: 1}, []string{"-", "\x01"}},
		{&wire.Probe{Key: "k", ID: 2, Hops: 3}, []string{"W", "k", "\x02", "\x03"}},
		{
			&wire.Forward{Hops: 1, Nested: true, Request: wire.Request{ID: []byte("i"), Op: wire.OpGet, Key: "k"}},
			[]string{">", "\x01", "\x01", "i", "?", "\x00", "k"},
		},
		{&wire.Forwarded{Reply: wire.Reply{ID: []byte("i")}}, []string{"<", "i"}},
		{
			&wire.Hello{
				Version: 1, Cluster: "c", Authorization: []byte("a"), ID: "i", API: "u",
				Lease: 2 * time.Second, Replicas: 3, MaxValue: 4, Founders: []string{"x", "y"},
			},
			[]string{"H", "\x01", "c", "a", "i", "u", "\xd0\x07", "\x03", "\x04", "\x01x\x01y"},
		},
	}
}

func requestLayouts() []layout[wire.Request] {
	id := []byte("i")
	return []layout[wire.Request]{
		{wire.Request{ID: id, Op: wire.OpGet, Deadline: 256, Key: "k"}, []string{"i", "?", "\x00\x01", "k"}},
		{wire.Request{ID: id, Op: wire.OpGet, Key: "k", Read: wire.Read{After: 5, Peek: true}}, []string{"i", "?", "\x00", "k", "\x05", "\x01"}},
		{wire.Request{ID: id, Op: wire.OpDiscover, Deadline: 1}, []string{"i", "*", "\x01"}},
		{wire.Request{ID: id, Op: wire.OpAuth, Token: "t"}, []string{"i", "@", "t"}},
	}
}

func replyLayouts() []layout[wire.Reply] {
	id := []byte("i")
	return []layout[wire.Reply]{
		{wire.Reply{ID: id}, []string{"i"}},
		{
			wire.Reply{ID: id, Type: wire.ReplyValue, Value: []byte("v"), Expires: 3, Term: 2, Stale: true, Fetched: 1},
			[]string{"i", "=", "v", "\x03", "\x02", "\x01", "\x01"},
		},
		{
			wire.Reply{ID: id, Type: wire.ReplyValue, Value: []byte("v"), ContentType: "c", Waited: true},
			[]string{"i", "=", "v", "\x00", "\x00", "\x00", "\x00", "c", "\x01"},
		},
		{wire.Reply{ID: id, Type: wire.ReplyNotFound}, []string{"i", "0"}},
		{wire.Reply{ID: id, Type: wire.ReplySeeOther}, []string{"i", "#"}},
		{wire.Reply{ID: id, Type: wire.ReplySeeOther, Other: "u"}, []string{"i", "#", "u"}},
		{wire.Reply{ID: id, Type: wire.ReplyError, Error: wire.Error{Code: "c", Message: "m"}}, []string{"i", "!", "c", "m"}},
		{wire.Reply{ID: id, Type: wire.ReplyPeers, Peers: []string{"a", "bc"}}, []string{"i", "*", "\x92\xa1a\xa2bc"}},
		{wire.Reply{ID: id, Type: wire.ReplyOK}, []string{"i", "+"}},
	}
}

func TestEachMessageHasItsDocumentedFrames(t *testing.T) {
	var enc wire.Encoder
	for _, l := range peerLayouts() {
		env, want := wire.Envelope{Target: "*", Sender: "s", Message: l.message}, append([]string{"*", "s"}, l.frames...)
		assert.Equal(t, want, texts(enc.Envelope(env)))
		got, err := wire.DecodeEnvelope(frames(want...))
		require.NoError(t, err)
		assert.Equal(t, env, got)
	}
	for _, l := range requestLayouts() {
		assert.Equal(t, l.frames, texts(enc.Request(&l.message)))
		got, err := wire.DecodeRequest(frames(l.frames...))
		require.NoError(t, err)
		assert.Equal(t, l.message, got)
	}
	for _, l := range replyLayouts() {
		assert.Equal(t, l.frames, texts(enc.Reply(&l.message)))
		got, err := wire.DecodeReply(frames(l.frames...))
		require.NoError(t, err)
		assert.Equal(t, l.message, got)
	}
}

func TestReadersIgnoreWhatALaterVersionAdds(t *testing.T) {
	env, err := wire.DecodeEnvelope(frames("*", "s", "R", "k", "\x01", "new"))
	require.NoError(t, err)
	assert.Equal(t, &wire.Release{Key: "k", Term: 1}, env.Message)

	env, err = wire.DecodeEnvelope(frames("*", "s", "\xfe", "new"))
	require.NoError(t, err)
	assert.Nil(t, env.Message)
}

func TestAnEmptyIntegerIsZeroAndAnEnormousTimeIsTheLatest(t *testing.T) {
	req, err := wire.DecodeRequest(frames("", "?", "", "k", strings.Repeat("\xff", 8)))
	require.NoError(t, err)
	assert.Zero(t, req.Deadline)
	assert.EqualValues(t, math.MaxInt64, req.Read.After)
}

func TestAMalformedPeerMessageIsRefusedByField(t *testing.T) {
	for field, tail := range map[string][]string{
		"type":  {"QQ"},
		"round": {"Q", "k", "\x01"},
		"term":  {"R", "k", strings.Repeat("\xff", 8)},
		"key":   {"E", strings.Repeat("k", wire.MaxKey+1)},
		"kind":  {"=", "k", "\x01", "", "", "\x00\x01"},
		"tags":  {"=", "k", "\x01", "", "", "", "", "", "", "\x05abc"},
	} {
		_, err := wire.DecodeEnvelope(frames(append([]string{"*", "s"}, tail...)...))
		assert.ErrorContains(t, err, field)
	}
}

func TestAnErrorKeepsItsCodeAcrossTheWire(t *testing.T) {
	sent := wire.ErrorReply(fmt.Errorf("outer: %w", wire.ErrOverloaded.Errorf("inner")))
	got, err := wire.DecodeReply(new(wire.Encoder).Reply(&sent))
	require.NoError(t, err)
	assert.ErrorIs(t, got.Err(), wire.ErrOverloaded)
	assert.EqualError(t, got.Err(), "outer: inner")
}

func TestOnlyAPassedDeadlineIsATimeout(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	assert.ErrorIs(t, wire.ContextError(ctx), wire.ErrTimeout)
	ctx, cancel = context.WithCancel(t.Context())
	cancel()
	assert.False(t, errors.Is(wire.ContextError(ctx), wire.ErrTimeout))
}

// FuzzDecode checks that whatever decodes is encoded to frames that decode the same.
func FuzzDecode(f *testing.F) {
	const separator = "\x1f"
	for _, l := range peerLayouts() {
		f.Add([]byte("*" + separator + "s" + separator + strings.Join(l.frames, separator)))
	}
	for _, l := range requestLayouts() {
		f.Add([]byte(strings.Join(l.frames, separator)))
	}
	for _, l := range replyLayouts() {
		f.Add([]byte(strings.Join(l.frames, separator)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		in := bytes.Split(data, []byte(separator))
		if env, err := wire.DecodeEnvelope(in); err == nil && env.Message != nil {
			stable(t, env, wire.DecodeEnvelope, func(e wire.Envelope) [][]byte { return new(wire.Encoder).Envelope(e) })
		}
		if req, err := wire.DecodeRequest(in); err == nil {
			stable(t, req, wire.DecodeRequest, func(r wire.Request) [][]byte { return new(wire.Encoder).Request(&r) })
		}
		if reply, err := wire.DecodeReply(in); err == nil {
			stable(t, reply, wire.DecodeReply, func(r wire.Reply) [][]byte { return new(wire.Encoder).Reply(&r) })
		}
	})
}

func stable[T any](t *testing.T, message T, decode func([][]byte) (T, error), encode func(T) [][]byte) {
	once := encode(message)
	again, err := decode(once)
	require.NoError(t, err)
	require.Equal(t, texts(once), texts(encode(again)))
}
