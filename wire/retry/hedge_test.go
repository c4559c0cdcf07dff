package retry

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/wire"
)

const hedgeAfter = 20 * time.Millisecond

func (r *rig) startHedged(t *testing.T, op wire.Op) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		reply, err := r.Do(t.Context(), Limits{Timeout: time.Minute, HedgeAfter: hedgeAfter}, r.links, wire.Request{Op: op, Key: "k"})
		done <- outcome{reply: reply, err: err}
	}()
	synctest.Wait()
	return done
}

func (r *rig) counts() []int {
	return []int{len(r.a.requests()), len(r.b.requests()), len(r.c.requests())}
}

func TestSlowReadIsHedgedOnceAndTheFirstAnswerWins(t *testing.T) {
	for _, order := range [][]string{{"a", "b"}, {"b", "a"}} {
		withRig(t, func(t *testing.T, r *rig) {
			done := r.startHedged(t, wire.OpGet)
			r.answer(r.a, wire.Reply{Type: wire.ReplyKeepAlive})
			pass(hedgeAfter - 1)
			assert.Equal(t, []int{1, 0, 0}, r.counts())
			pass(1)
			assert.Equal(t, []int{1, 1, 0}, r.counts())
			pass(10 * hedgeAfter)
			assert.Equal(t, []int{1, 1, 0}, r.counts())

			r.answer(r.links.get(order[0]), value("first"))
			for i := range r.table {
				assert.Empty(t, r.table[i].calls)
			}
			r.answer(r.links.get(order[1]), value("second"))
			assert.Equal(t, outcome{reply: value("first")}, <-done)
		})
	}
}

func TestHedgeThatComesToNothingLeavesTheReadWaiting(t *testing.T) {
	for _, fail := range []func(*rig){
		func(r *rig) { r.answer(r.b, redirect("")) },
		func(r *rig) { r.answer(r.b, refusal(wire.ErrOverloaded)) },
		func(r *rig) { r.Lost("b") },
	} {
		withRig(t, func(t *testing.T, r *rig) {
			done := r.startHedged(t, wire.OpGet)
			pass(hedgeAfter)
			fail(r)
			pass(hedgeAfter)
			r.answer(r.a, value("v"))
			assert.Equal(t, outcome{reply: value("v")}, <-done)
		})
	}
}

func TestHedgeSkipsAPeerThatRefusedAndOutlivesTheAttemptBesideIt(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		done := r.startHedged(t, wire.OpGet)
		r.answer(r.a, redirect("c"))
		pass(hedgeAfter)
		assert.Equal(t, []int{1, 1, 1}, r.counts())
		r.allDown()
		r.Lost("c")
		pass(hedgeAfter)
		r.answer(r.b, value("v"))
		assert.Equal(t, outcome{reply: value("v")}, <-done)
	})
}

func TestNoHedgeForAWriteOrWithoutASecondPeer(t *testing.T) {
	for op, othersDown := range map[wire.Op]error{wire.OpSet: nil, wire.OpGet: errRefused} {
		withRig(t, func(t *testing.T, r *rig) {
			r.b.setDown(othersDown)
			r.c.setDown(othersDown)
			r.startHedged(t, op)
			pass(10 * hedgeAfter)
			assert.Equal(t, []int{1, 0, 0}, r.counts())
		})
	}
}
