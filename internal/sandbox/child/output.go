package child

import "sync"

// maxOutput bounds what is kept of one output. Past it the older half goes.
const maxOutput = 64 << 20

// output is a buffer that can be read while it is written.
type output struct {
	mu   sync.Mutex
	text []byte
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.text) > maxOutput {
		o.text = append(o.text[:0], o.text[len(o.text)/2:]...)
	}
	o.text = append(o.text, data...)
	return len(data), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}
