package sim

import "time"

// task is something that happens at a true time.
type task struct {
	at time.Duration
	// order keeps tasks of the same time in the order in which they were made.
	order uint64
	do    func()
}

func (t task) before(u task) bool { return t.at < u.at || t.at == u.at && t.order < u.order }

// queue is a heap of tasks. It is the simulator's inner loop, where
// container/heap would cost an allocation for each one.
type queue struct {
	tasks []task
	made  uint64
}

func (q *queue) push(t task) {
	q.made++
	t.order = q.made
	q.tasks = append(q.tasks, t)
	i := len(q.tasks) - 1
	for ; i > 0 && t.before(q.tasks[(i-1)/2]); i = (i - 1) / 2 {
		q.tasks[i] = q.tasks[(i-1)/2]
	}
	q.tasks[i] = t
}

func (q *queue) pop() task {
	n := len(q.tasks) - 1
	first, last := q.tasks[0], q.tasks[n]
	i := 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && q.tasks[child+1].before(q.tasks[child]) {
			child++
		}
		if !q.tasks[child].before(last) {
			break
		}
		q.tasks[i], i = q.tasks[child], child
	}
	q.tasks[i] = last
	q.tasks = q.tasks[:n]
	return first
}
