package projection

import "github.com/futamura/futamura/internal/dense"

type queued struct {
	priority uint64
	node     nodeID
}

// queue is a binary heap with the lowest priority first. container/heap would box each entry.
type queue []queued

func (q *queue) push(entry queued) {
	*q = append(*q, entry)
	heap := *q
	for i := len(heap) - 1; i > 0 && heap[i].priority < heap[(i-1)/2].priority; i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
}

func (q *queue) pop() nodeID {
	first := (*q)[0].node
	last := dense.Pop((*[]queued)(q))
	heap := *q
	if len(heap) == 0 {
		return first
	}
	i := 0
	for child := 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1].priority < heap[child].priority {
			child++
		}
		if last.priority <= heap[child].priority {
			break
		}
		heap[i] = heap[child]
	}
	heap[i] = last
	return first
}
