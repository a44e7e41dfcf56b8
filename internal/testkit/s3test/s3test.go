// Package s3test gives tests an S3 server with one empty bucket. It is gofakes3,
// or a real MinIO on loopback if $PAGEKILN_TEST_MINIO names that program.
package s3test

import (
	"bytes"
	"cmp"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// The bucket, and the keys that open it.
const (
	Bucket    = "pages"
	AccessKey = "key"
	SecretKey = "secret-key"
)

// Server answers S3 requests. The test serves it, behind any faults of its own.
type Server struct {
	http.Handler
	// Put writes an object without going through the handler.
	Put func(name string, content []byte) error
}

// Start returns a server that ends with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	if program := os.Getenv("PAGEKILN_TEST_MINIO"); program != "" {
		return startMinIO(t, program)
	}
	backend := s3mem.New()
	if err := backend.CreateBucket(Bucket); err != nil {
		t.Fatal(err)
	}
	return &Server{gofakes3.New(backend).Server(), func(name string, content []byte) error {
		modified := map[string]string{"Last-Modified": time.Now().UTC().Format(http.TimeFormat)}
		_, err := backend.PutObject(Bucket, name, modified, bytes.NewReader(content), int64(len(content)), nil)
		return err
	}}
}

func startMinIO(t testing.TB, program string) *Server {
	t.Helper()
	addr := faultnet.FreeAddr(t)
	cmd := exec.Command(program, "server", "--quiet", "--address", addr, "--certs-dir", t.TempDir(), t.TempDir())
	// Left to itself, MinIO asks its makers for updates.
	cmd.Env = []string{
		"HOME=" + t.TempDir(), "MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CI_CD=on",
		"MINIO_ROOT_USER=" + AccessKey, "MINIO_ROOT_PASSWORD=" + SecretKey,
	}
	client, err := minio.New(addr, &minio.Options{Creds: credentials.NewStaticV4(AccessKey, SecretKey, ""), Region: "us-east-1"})
	if err = cmp.Or(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if err = client.MakeBucket(t.Context(), Bucket, minio.MakeBucketOptions{}); err == nil {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("MinIO did not come up: %v", err)
		}
	}
	// This proxy leaves the Host header alone, which the signature covers.
	return &Server{httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr}), func(name string, content []byte) error {
		_, err := client.PutObject(t.Context(), Bucket, name, bytes.NewReader(content), int64(len(content)), minio.PutObjectOptions{})
		return err
	}}
}
