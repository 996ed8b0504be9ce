import { useMutation } from '@tanstack/react-query';
import { Card } from '../../parts/card';
import { formatBytes } from '../../parts/format';
import { Failure } from '../../parts/states';
import { client } from '../../server/session';
import type { Outline } from './draft';

interface UploadsProps {
  outline: Outline;
  onUploaded: (source: string, reference: string) => void;
}

export function Uploads({ outline: { localFiles, project }, onUploaded }: UploadsProps) {
  return (
    <Card title="Inputs to upload">
      <ul className="entries">
        {localFiles.map((source) => (
          <Upload key={source} source={source} project={project} onUploaded={onUploaded} />
        ))}
      </ul>
      <p className="muted">
        Write a path such as <code>./model.onnx</code> in the spec, and choose its file here. Give a
        folder as a zip or a tar.
      </p>
    </Card>
  );
}

interface UploadProps extends Pick<UploadsProps, 'onUploaded'> {
  source: string;
  project?: string;
}

function Upload({ source, project, onUploaded }: UploadProps) {
  const uploading = useMutation({
    mutationFn: (file: File) => client().uploadBlob({ filename: file.name, project }, file),
    onSuccess: ({ sha256 }) => onUploaded(source, `sha256:${sha256}`),
  });
  return (
    <li>
      <code>{source}</code>
      {uploading.isPending ? (
        <span role="status">Uploading {formatBytes(uploading.variables.size)}…</span>
      ) : (
        <input
          type="file"
          aria-label={`Upload ${source}`}
          onChange={({ target }) => target.files?.[0] && uploading.mutate(target.files[0])}
        />
      )}
      <Failure error={uploading.error} />
    </li>
  );
}
