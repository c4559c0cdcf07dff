package peer_test

import (
	"encoding/binary"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/go-zeromq/zmq4"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

const benchCallers = 64

// BenchmarkClientHitBesideStockEcho runs CacheClient hits and an echo over
// zmq4's own Socket types in turn, and reports both rates and their ratio.
func BenchmarkClientHitBesideStockEcho(b *testing.B) {
	for _, n := range []int{1, benchKeys} {
		b.Run(fmt.Sprint("keys=", n), func(b *testing.B) { hitBesideEcho(b, n) })
	}
}

func hitBesideEcho(b *testing.B, keyCount int) {
	p, keys := warm(b, keyCount)
	cc, err := client.New([]string{p.APIURL()}, client.Options{})
	require.NoError(b, err)
	defer cc.Close()
	hit := func(_, i int) error {
		_, err := cc.Get(b.Context(), keys[i%keyCount])
		return err
	}
	echo := stockEcho(b)

	const hitsPerTurn, echoesPerTurn = 200_000, 10_000
	var hitTime, echoTime time.Duration
	timed := func(n int, call func(caller, i int) error) time.Duration {
		began := time.Now()
		spread(b, benchCallers, n, call)
		return time.Since(began)
	}
	for b.Loop() {
		hitTime += timed(hitsPerTurn, hit)
		echoTime += timed(echoesPerTurn, echo)
	}
	hits := float64(b.N*hitsPerTurn) / hitTime.Seconds()
	echoes := float64(b.N*echoesPerTurn) / echoTime.Seconds()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(hits, "hits/s")
	b.ReportMetric(echoes, "echoes/s")
	b.ReportMetric(hits/echoes, "times")
}

// stockEcho returns a call that sends a caller's number and a value through a
// stock DEALER to a stock ROUTER, and waits for them to come back.
func stockEcho(b *testing.B) func(caller, i int) error {
	router, dealer := zmq4.NewRouter(b.Context()), zmq4.NewDealer(b.Context())
	require.NoError(b, router.Listen("tcp://127.0.0.1:0"))
	require.NoError(b, dealer.Dial("tcp://"+router.Addr().String()))
	var back [benchCallers]chan struct{}
	for i := range back {
		back[i] = make(chan struct{}, 1)
	}
	var loops sync.WaitGroup
	loops.Go(func() {
		for msg, err := router.Recv(); err == nil; msg, err = router.Recv() {
			_ = router.Send(msg)
		}
	})
	loops.Go(func() {
		for msg, err := dealer.Recv(); err == nil; msg, err = dealer.Recv() {
			back[binary.LittleEndian.Uint16(msg.Frames[0])] <- struct{}{}
		}
	})
	b.Cleanup(func() {
		_, _ = dealer.Close(), router.Close()
		loops.Wait()
	})
	value := make([]byte, benchValue)
	return func(caller, _ int) error {
		err := dealer.Send(zmq4.NewMsgFrom(binary.LittleEndian.AppendUint16(nil, uint16(caller)), value))
		if err == nil {
			<-back[caller]
		}
		return err
	}
}
