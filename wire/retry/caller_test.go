package retry

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// rig is a Caller with links to peers a, b and c, on a fake clock.
type rig struct {
	*Caller
	links   fakeLinks
	a, b, c *fakeLink
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		links := newLinks("a", "b", "c")
		r := &rig{Caller: NewCaller(), links: links, a: links.get("a"), b: links.get("b"), c: links.get("c")}
		defer r.Close()
		test(t, r)
	})
}

type outcome struct {
	reply wire.Reply
	err   error
	took  time.Duration
}

// start makes a request with a timeout of a minute, and lets it run until it blocks.
func (r *rig) start(ctx context.Context) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		began := time.Now()
		reply, err := r.Do(ctx, Limits{Timeout: time.Minute}, r.links, wire.Request{Op: wire.OpGet, Key: "k"})
		done <- outcome{reply, err, time.Since(began)}
	}()
	synctest.Wait()
	return done
}

// answer replies to the latest request that l carried.
func (r *rig) answer(l *fakeLink, reply wire.Reply) {
	sent := l.requests()
	reply.ID = sent[len(sent)-1].ID
	r.Deliver(reply)
	synctest.Wait()
}

// echo makes each link answer with its URL and the key, before Send returns.
func (r *rig) echo(links ...*fakeLink) {
	for _, l := range links {
		l.onSend = func(req wire.Request) error {
			reply := value(l.url + req.Key)
			reply.ID = req.ID
			r.Deliver(reply)
			return nil
		}
	}
}

func (r *rig) allDown() {
	for _, l := range []*fakeLink{r.a, r.b, r.c} {
		l.setDown(errRefused)
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestRequestsAreSharedEvenlyAmongThePeersThatAreUp(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.echo(r.a, r.b, r.c)
		served := func(n int) (by string) {
			for range n {
				by += string((<-r.start(t.Context())).reply.Value[0])
			}
			return by
		}
		assert.Equal(t, "abcabc", served(6))
		r.b.setDown(errRefused)
		assert.Equal(t, "acacac", served(6))
	})
}

func TestRequestCarriesTheEarlierOfItsTwoDeadlines(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		r.start(t.Context())
		r.start(ctx)
		assert.Equal(t, time.Minute, time.Until(r.a.requests()[0].Deadline.Time()))
		assert.Equal(t, time.Second, time.Until(r.b.requests()[0].Deadline.Time()))
	})
}

func TestKeepAlivesHoldARequestUntilTheyStopForTwoSeconds(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.echo(r.b)
		done := r.start(t.Context())
		for range 10 {
			r.answer(r.a, wire.Reply{Type: wire.ReplyKeepAlive})
			pass(time.Second)
		}
		assert.Equal(t, outcome{reply: value("bk"), took: 11 * time.Second}, <-done)
	})
}

func TestRepliesToDroppedOrUnknownAttemptsAreIgnored(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		done := r.start(t.Context())
		pass(500 * ms)
		r.answer(r.a, value("late"))
		r.Deliver(value("no id"))
		r.Deliver(wire.Reply{ID: []byte("12345678"), Type: wire.ReplyNotFound})
		r.answer(r.b, value("wanted"))
		r.answer(r.b, value("repeated"))
		assert.Equal(t, outcome{reply: value("wanted"), took: 500 * ms}, <-done)
	})
}

func TestTimerLeftByAnEarlierRequestNeitherShortensNorLengthensAWait(t *testing.T) {
	for name, earlier := range map[string]func(*rig){
		"due sooner": func(*rig) { pass(300 * ms) },
		"due later":  func(r *rig) { r.answer(r.a, wire.Reply{Type: wire.ReplyKeepAlive}); pass(600 * ms) },
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				reused := newCall()
				r.pool.New = func() any { return reused }
				r.echo(r.c)
				r.start(t.Context())
				earlier(r)
				r.answer(r.a, value("v"))
				assert.Equal(t, outcome{reply: value("ck"), took: 500 * ms}, <-r.start(t.Context()))
			})
		})
	}
}

func TestLostLinkMovesOnlyItsOwnRequestsAtOnce(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.echo(r.c)
		onA, onB := r.start(t.Context()), r.start(t.Context())
		r.Lost("b")
		assert.Equal(t, outcome{reply: value("ck")}, <-onB)
		r.answer(r.a, value("v"))
		assert.Equal(t, outcome{reply: value("v")}, <-onA)
	})
}

func TestFailedSendMovesOnAtOnce(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.a.onSend = func(wire.Request) error { return errRefused }
		r.echo(r.b)
		assert.Equal(t, outcome{reply: value("bk")}, <-r.start(t.Context()))
	})
}

func TestFullSendQueuesAreAPromptRefusal(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		full := func(wire.Request) error { return wire.ErrOverloaded }
		r.a.onSend, r.b.onSend, r.c.onSend = full, full, full
		got := <-r.start(t.Context())
		assert.ErrorIs(t, got.err, wire.ErrOverloaded)
		assert.Zero(t, got.took)
	})
}

func TestLinkComingUpEndsAPauseButNotAnAttempt(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.allDown()
		done := r.start(t.Context())
		pass(time.Second)
		r.b.setDown(nil)
		for range 2 {
			r.Up()
			synctest.Wait()
			require.Len(t, r.b.requests(), 1)
		}
		r.answer(r.b, value("v"))
		assert.Equal(t, outcome{reply: value("v"), took: time.Second}, <-done)
	})
}

func TestRequestThatNobodyAnswersEndsAtItsTimeout(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		got := <-r.start(t.Context())
		assert.ErrorIs(t, got.err, wire.ErrTimeout)
		assert.Equal(t, time.Minute, got.took)
	})
}

func TestContextDeadlineIsATimeoutThatSaysWhatWasSeen(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.allDown()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		got := <-r.start(ctx)
		assert.ErrorIs(t, got.err, wire.ErrTimeout)
		assert.ErrorIs(t, got.err, context.DeadlineExceeded)
		assert.ErrorContains(t, got.err, "a: unreachable: connection refused")
		assert.Equal(t, time.Second, got.took)
	})
}

func TestCancelledContextEndsARequestAndSendsNoMore(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancel(t.Context())
		done := r.start(ctx)
		cancel()
		assert.Equal(t, outcome{err: context.Canceled}, <-done)
		assert.Equal(t, outcome{err: context.Canceled}, <-r.start(ctx))
		assert.Empty(t, r.b.requests())
	})
}

func TestCloseEndsWaitingPausingAndLaterRequests(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		waiting := r.start(t.Context())
		r.allDown()
		pausing := r.start(t.Context())
		r.Close()
		for _, got := range []outcome{<-waiting, <-pausing, <-r.start(t.Context())} {
			assert.ErrorIs(t, got.err, wire.ErrClosed)
			assert.Zero(t, got.took)
		}
	})
}

func TestRequestPastTheLimitIsRefusedUntilAnotherEnds(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.echo(r.b)
		r.inFlight.Store(maxInFlight - 1)
		r.start(t.Context())
		assert.ErrorIs(t, (<-r.start(t.Context())).err, wire.ErrOverloaded)
		r.answer(r.a, value("v"))
		assert.NoError(t, (<-r.start(t.Context())).err)
	})
}

func TestReplyMeantForAnEarlierProcessMatchesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.start(t.Context())
		restarted := &rig{Caller: NewCaller(), links: newLinks("a")}
		defer restarted.Close()
		done := restarted.start(t.Context())
		restarted.answer(r.a, value("old"))
		assert.Empty(t, done)
	})
}

func TestConcurrentRequestsGetTheirOwnRepliesWhileLinksFlap(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.echo(r.b, r.c)
		var callers sync.WaitGroup
		for i := range 16 {
			callers.Go(func() {
				for j := range 100 {
					key := strconv.Itoa(100*i + j)
					reply, err := r.Do(t.Context(), Limits{Timeout: time.Minute}, r.links, wire.Request{Op: wire.OpGet, Key: key})
					if assert.NoError(t, err) {
						assert.Equal(t, key, string(reply.Value[1:]))
					}
					r.Lost("a")
					r.Up()
				}
			})
		}
		callers.Wait()
	})
}
