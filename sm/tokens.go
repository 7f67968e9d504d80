package sm

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	token "github.com/halinit/halinit/interfaces/token/v1_0"
)

// tokenManager is ITokenManager, which trades an object for bytes that can travel
// by any means, and back. A token is a counter and that counter's HMAC.
type tokenManager struct {
	m   *Manager
	key [16]byte

	// The manager's lock guards these.
	last    uint64
	objects map[uint64]tokenObject
}

type tokenObject struct {
	object *hwbinder.Binder
	uid    uint32
}

func newTokenManager(m *Manager) *tokenManager {
	t := &tokenManager{m: m, objects: map[uint64]tokenObject{}}
	_, _ = rand.Read(t.key[:]) // It never fails.
	return t
}

func (t *tokenManager) CreateToken(ctx context.Context, store *base.IBaseProxy) ([]uint8, error) {
	defer store.Release()
	if store == nil {
		return nil, nil
	}
	caller := callerOf(ctx)
	t.m.mu.Lock()
	defer t.m.mu.Unlock()
	if refused := t.m.usage.take(tokens, caller.UID); refused != nil {
		t.m.warn("refused to make a token", token.ITokenManagerDescriptor, refused.reason, caller)
		return nil, nil
	}
	t.last++
	id, object := t.last, store.Binder().Clone()
	t.objects[id] = tokenObject{object, caller.UID}
	object.OnDeath(func() { t.remove(id) })
	return t.sign(id), nil
}

func (t *tokenManager) Unregister(_ context.Context, text []uint8) (bool, error) {
	return t.remove(t.verify(text)), nil
}

func (t *tokenManager) Get(ctx context.Context, text []uint8) (*base.IBaseProxy, error) {
	id := t.verify(text)
	t.m.mu.Lock()
	defer t.m.mu.Unlock()
	object := t.objects[id].object.Clone()
	hwbinder.AfterReply(ctx, object.Release)
	return base.AsIBase(object), nil
}

func (t *tokenManager) remove(id uint64) bool {
	t.m.mu.Lock()
	defer t.m.mu.Unlock()
	held, ok := t.objects[id]
	if ok {
		delete(t.objects, id)
		held.object.Release()
		t.m.usage.add(tokens, held.uid, -1)
	}
	return ok
}

func (t *tokenManager) sign(id uint64) []byte {
	counter := binary.LittleEndian.AppendUint64(nil, id)
	mac := hmac.New(sha256.New, t.key[:])
	mac.Write(counter)
	return mac.Sum(counter)
}

// verify returns a token's counter, or 0, which no token has, if it is forged.
func (t *tokenManager) verify(text []byte) uint64 {
	if len(text) < 8 {
		return 0
	}
	if id := binary.LittleEndian.Uint64(text); hmac.Equal(text, t.sign(id)) {
		return id
	}
	return 0
}
