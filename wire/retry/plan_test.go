package retry

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/leasecache/leasecache/wire"
)

const ms = time.Millisecond

// replies says what each peer answers, at once. One that is left out is silent.
type replies map[string]wire.Reply

// drive runs plan from time zero. It returns each attempt as "url@milliseconds".
func drive(plan Plan, links Links, answers replies) (string, error) {
	var trace []string
	for now := time.Duration(0); ; {
		step := plan.Next(now, links)
		if step.Err != nil {
			return strings.Join(trace, " "), step.Err
		}
		if step.Ask == nil {
			now = step.Until
			continue
		}
		trace = append(trace, fmt.Sprintf("%s@%d", step.Ask.URL(), now.Milliseconds()))
		switch reply, ok := answers[step.Ask.URL()]; {
		case !ok:
			now = step.Until
		case plan.Answered(now, &reply):
			return strings.Join(trace, " "), nil
		}
	}
}

func TestPlanAsksPeersInOrder(t *testing.T) {
	overloaded, closed, hit := refusal(wire.ErrOverloaded), refusal(wire.ErrClosed), value("v")
	timedOut, noQuorum := []error{wire.ErrTimeout}, []error{wire.ErrTimeout, wire.ErrNoQuorum}
	for _, tc := range []struct {
		name    string
		start   uint64
		down    []string
		answers replies
		timeout time.Duration
		want    string
		errs    []error
	}{
		{name: "it begins at start, modulo the peers", start: 4, answers: replies{"b": hit}, want: "b@0"},
		{name: "a silent peer has 500 ms", start: 2, answers: replies{"b": hit}, want: "c@0 a@500 b@1000"},
		{name: "a peer that is down is skipped", down: []string{"a", "b"}, answers: replies{"c": hit}, want: "c@0"},
		{name: "not-found is final", answers: replies{"a": {Type: wire.ReplyNotFound}}, want: "a@0"},
		{name: "a failed source is final", answers: replies{"a": refusal(wire.ErrSourceFailed)}, want: "a@0"},
		{name: "a closed peer is passed over", answers: replies{"a": closed, "b": hit}, want: "a@0 b@0"},
		{name: "an overloaded peer is passed over", answers: replies{"a": overloaded, "b": hit}, want: "a@0 b@0"},
		{name: "SEEOTHER moves on at once", answers: replies{"a": redirect(""), "b": hit}, want: "a@0 b@0"},
		{name: "a hint goes next", answers: replies{"a": redirect("c"), "c": hit}, want: "a@0 c@0"},
		{name: "a hint that leads nowhere is ignored", answers: replies{"a": redirect("z"), "b": hit}, want: "a@0 b@0"},
		{name: "a hint to oneself is ignored", answers: replies{"a": redirect("a"), "b": hit}, want: "a@0 b@0"},
		{
			name: "a hint to a dead peer costs no time", down: []string{"c"},
			answers: replies{"a": redirect("c"), "b": hit}, want: "a@0 b@0",
		},
		{
			name:    "two peers that point at each other do not shut out the third",
			answers: replies{"a": redirect("c"), "c": redirect("a"), "b": hit}, want: "a@0 c@0 b@0",
		},
		{
			name: "the pause after a round doubles, up to 250 ms", down: []string{"b", "c"},
			answers: replies{"a": redirect("")}, timeout: time.Second,
			want: "a@0 a@10 a@30 a@70 a@150 a@310 a@560 a@810", errs: noQuorum,
		},
		{name: "silence alone is only a timeout", timeout: 1600 * ms, want: "a@0 b@500 c@1000 a@1510", errs: timedOut},
		{name: "with all peers down it waits out its time", down: []string{"a", "b", "c"}, errs: timedOut},
		{
			name: "overload on all reachable peers is refused at once", down: []string{"b"},
			answers: replies{"a": overloaded, "c": overloaded}, want: "a@0 c@0", errs: []error{wire.ErrOverloaded},
		},
		{
			name:    "a peer that only redirects does not hide overload",
			answers: replies{"a": redirect("b"), "b": overloaded, "c": overloaded},
			want:    "a@0 b@0 c@0", errs: []error{wire.ErrOverloaded},
		},
		{name: "the longest timeout does not overflow", timeout: math.MaxInt64, answers: replies{"a": hit}, want: "a@0"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			links := newLinks("a", "b", "c")
			for _, url := range tc.down {
				links.get(url).setDown(errRefused)
			}
			if tc.timeout == 0 {
				tc.timeout = time.Minute
			}
			trace, err := drive(NewPlan(tc.start, 1, Limits{Timeout: tc.timeout}), links, tc.answers)
			assert.Equal(t, tc.want, trace)
			if tc.errs == nil {
				assert.NoError(t, err)
			}
			for _, code := range []error{wire.ErrTimeout, wire.ErrNoQuorum, wire.ErrOverloaded} {
				assert.Equal(t, slices.Contains(tc.errs, code), errors.Is(err, code), "whether %v is %v", err, code)
			}
		})
	}
}

func TestKeepAliveGivesTwoSecondsButNotPastTheDeadline(t *testing.T) {
	plan := NewPlan(0, 0, Limits{Timeout: 3 * time.Second})
	plan.Next(0, newLinks("a"))
	assert.Equal(t, 2100*ms, plan.KeepAlive(100*ms))
	assert.Equal(t, 3000*ms, plan.KeepAlive(1100*ms))
}

func TestHintedPeerThatIsConnectingIsAwaitedBrieflyAndThenGoesFirstOnceUp(t *testing.T) {
	links, hint := newLinks("a", "b", "c", "d"), redirect("d")
	links.get("d").setDown(Connecting{})
	plan := NewPlan(0, 0, Limits{Timeout: time.Minute})
	plan.Next(0, links)
	plan.Answered(0, &hint)

	assert.Equal(t, Step{Until: 250 * ms}, plan.Next(0, links))
	assert.Equal(t, "b", plan.Next(250*ms, links).Ask.URL())
	links.get("d").setDown(nil)
	assert.Equal(t, "d", plan.Next(750*ms, links).Ask.URL())
}

func TestTimeoutSaysWhatBecameOfEachPeer(t *testing.T) {
	links := newLinks("a", "b", "c", "d")
	links.get("a").setDown(errRefused)
	_, err := drive(NewPlan(0, 0, Limits{Timeout: 700 * ms}), links, replies{"b": redirect("")})

	assert.EqualError(t, err, "timed out with no quorum after 700ms: a: unreachable: connection refused; "+
		"b: cut off from a majority, stopping, or no replica of the key; c: no reply within 500ms; d: no reply yet")
	assert.Equal(t, wire.ErrNoQuorum, wire.AsError(err).Code, "the code that a forwarding peer passes on")
}

func TestTimeoutNamesOnlySomePeersOfMany(t *testing.T) {
	links := newLinks(strings.Split("abcdefghijklm", "")...)
	_, err := drive(NewPlan(0, 0, Limits{Timeout: time.Minute}), links, nil)
	assert.Equal(t, maxExplained, strings.Count(err.Error(), "; "))
	assert.ErrorContains(t, err, "and more")
}

func TestSlowSourceBehindARedirectIsNotTakenForNoQuorum(t *testing.T) {
	links, hint := newLinks("a", "b"), redirect("b")
	plan := NewPlan(0, 0, Limits{Timeout: time.Second})
	plan.Next(0, links)
	plan.Answered(0, &hint)
	plan.Next(0, links)

	err := plan.Next(plan.KeepAlive(0), links).Err
	require.ErrorIs(t, err, wire.ErrTimeout)
	assert.NotErrorIs(t, err, wire.ErrNoQuorum)
	assert.ErrorContains(t, err, "b: still waiting")
}

func TestPlanAlwaysEndsByItsDeadlineAndAsksNoPeerTwiceInARound(t *testing.T) {
	urls := []string{"a", "b", "c", "d"}
	rapid.Check(t, func(t *rapid.T) {
		links := newLinks(urls[:rapid.IntRange(0, len(urls)).Draw(t, "peers")]...)
		timeout := time.Duration(rapid.IntRange(0, 3000).Draw(t, "timeout")) * ms
		plan := NewPlan(rapid.Uint64().Draw(t, "start"), 0, Limits{Timeout: timeout})
		asked := map[string]bool{}
		for now := time.Duration(0); ; {
			for _, l := range links {
				l.(*fakeLink).setDown(rapid.SampledFrom([]error{nil, nil, errRefused, Connecting{}}).Draw(t, "down"))
			}
			step := plan.Next(now, links)
			if step.Err != nil {
				require.ErrorIs(t, step.Err, wire.ErrTimeout)
				require.Equal(t, timeout, now)
				return
			}
			require.Greater(t, step.Until, now)
			if step.Ask == nil {
				require.LessOrEqual(t, step.Until-now, 250*ms)
				now = step.Until
				clear(asked)
				continue
			}
			require.NoError(t, step.Ask.Down())
			require.False(t, asked[step.Ask.URL()])
			asked[step.Ask.URL()] = true
			switch rapid.IntRange(0, 3).Draw(t, "outcome") {
			case 0:
				now = step.Until
			case 1:
				now = plan.KeepAlive(now)
			case 2:
				plan.Failed(errRefused)
			default:
				reply := redirect(rapid.SampledFrom(urls).Draw(t, "hint"))
				require.False(t, plan.Answered(now, &reply))
			}
		}
	})
}
