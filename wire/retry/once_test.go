package retry

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

func done() wire.Reply { return wire.Reply{Type: wire.ReplyOK} }

// startWrite is start for a delete.
func (r *rig) startWrite(ctx context.Context) <-chan outcome {
	ended := make(chan outcome, 1)
	go func() {
		began := time.Now()
		reply, err := r.Do(ctx, Limits{Timeout: time.Minute}, r.links, wire.Request{Op: wire.OpDelete, Key: "k"})
		ended <- outcome{reply, err, time.Since(began)}
	}()
	synctest.Wait()
	return ended
}

func TestWriteGoesOnOnlyFromAPeerThatSaysItHasNotTakenIt(t *testing.T) {
	for name, tc := range map[string]struct {
		first wire.Reply
		want  string
	}{
		"SEEOTHER":                      {redirect(""), "a@0 b@0"},
		"overloaded":                    {refusal(wire.ErrOverloaded), "a@0 b@0"},
		"closed":                        {refusal(wire.ErrClosed), "a@0 b@0"},
		"closed with the write begun":   {wire.ErrorReply(wire.Unconfirmed(wire.ErrClosed)), "a@0"},
		"overloaded with it passed on":  {wire.ErrorReply(wire.Unconfirmed(wire.ErrOverloaded)), "a@0"},
		"short of its level once begun": {wire.ErrorReply(wire.Unconfirmed(wire.ErrNoQuorum)), "a@0"},
	} {
		trace, err := drive(NewPlan(0, 0, Limits{Timeout: time.Minute, Once: true}), newLinks("a", "b"), replies{"a": tc.first, "b": done()})
		assert.NoError(t, err, name)
		assert.Equal(t, tc.want, trace, name)
	}
}

func TestOnlyAFailedAttemptAndNotARefusedOneLeavesAWriteInDoubt(t *testing.T) {
	links := newLinks("a", "b", "c")
	plan := NewPlan(0, 0, Limits{Timeout: time.Minute, Once: true})
	plan.Failed(errRefused) // No attempt is open yet.
	require.Equal(t, "a", plan.Next(0, links).Ask.URL())
	plan.Refused(errRefused)
	require.Equal(t, "b", plan.Next(0, links).Ask.URL())
	plan.Failed(errRefused)
	err := plan.Next(0, links).Err
	assert.ErrorIs(t, err, wire.ErrUnconfirmed)
	assert.ErrorContains(t, err, "b: connection refused")
}

func TestWriteThatAPeerMayHaveTakenEndsUnconfirmedAndGoesNowhereElse(t *testing.T) {
	keepAlive := wire.Reply{Type: wire.ReplyKeepAlive}
	for name, tc := range map[string]struct {
		then func(r *rig, cancel func())
		want error
		took time.Duration
	}{
		"silence":                    {func(*rig, func()) {}, wire.ErrNoQuorum, writeReplyWait},
		"silence after a keep-alive": {func(r *rig, _ func()) { r.answer(r.a, keepAlive) }, wire.ErrNoQuorum, keepAliveWait},
		"a lost link":                {func(r *rig, _ func()) { r.Lost("a") }, wire.ErrNoQuorum, 0},
		"a closed caller":            {func(r *rig, _ func()) { r.Close() }, wire.ErrClosed, 0},
		"a cancelled context":        {func(_ *rig, cancel func()) { cancel() }, context.Canceled, 0},
		"keep-alives to the end": {func(r *rig, _ func()) {
			for range 60 {
				r.answer(r.a, keepAlive)
				pass(time.Second)
			}
		}, wire.ErrTimeout, time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				ended := r.startWrite(ctx)
				tc.then(r, cancel)
				got := <-ended
				assert.ErrorIs(t, got.err, tc.want)
				assert.ErrorIs(t, got.err, wire.ErrUnconfirmed)
				assert.Equal(t, tc.took, got.took)
				assert.Len(t, r.a.requests(), 1)
				assert.Empty(t, append(r.b.requests(), r.c.requests()...))
			})
		})
	}
}

func TestWriteThatCouldNotBeSentMovesOn(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.a.onSend = func(wire.Request) error { return errRefused }
		ended := r.startWrite(t.Context())
		r.answer(r.b, done())
		assert.Equal(t, outcome{reply: done()}, <-ended)
	})
}

func TestWriteThatNoPeerTookIsNotUnconfirmed(t *testing.T) {
	for name, prepare := range map[string]func(*rig){
		"all are down": (*rig).allDown,
		"all refuse":   func(r *rig) { r.reply(func(wire.Request) wire.Reply { return redirect("") }) },
		"closed":       (*rig).Close,
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				prepare(r)
				err := (<-r.startWrite(t.Context())).err
				assert.Error(t, err)
				assert.NotErrorIs(t, err, wire.ErrUnconfirmed)
			})
		})
	}
}

func TestRequestThatNoPeerWorksOnEndsAfterUntaken(t *testing.T) {
	limits := Limits{Timeout: time.Minute, Untaken: 100 * ms}
	trace, err := drive(NewPlan(0, 0, limits), newLinks("a"), replies{"a": redirect("")})
	assert.Equal(t, "a@0 a@10 a@30 a@70 a@150", trace)
	assert.ErrorIs(t, err, wire.ErrNoQuorum)
	assert.NotErrorIs(t, err, wire.ErrTimeout)
}

func TestUntakenCountsFromTheLastKeepAlive(t *testing.T) {
	links := newLinks("a")
	plan := NewPlan(0, 0, Limits{Timeout: time.Minute, Untaken: time.Second})
	refusedAt := func(now time.Duration) error {
		plan.Answered(now, new(redirect("")))
		return plan.Next(now, links).Err
	}
	plan.Next(0, links)
	plan.KeepAlive(5000 * ms)
	require.NoError(t, refusedAt(5999*ms))
	require.NotNil(t, plan.Next(6000*ms, links).Ask)
	assert.ErrorIs(t, refusedAt(6000*ms), wire.ErrNoQuorum)
}
